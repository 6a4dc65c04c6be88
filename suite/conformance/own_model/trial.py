"""The checks of one filter on one system."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from filterbench.conformance import tolerances
from filterbench.conformance.own_model.comparison import Comparison
from filterbench.conformance.own_model.cut import meets_cut, require_circular_mean
from filterbench.conformance.own_model.diagnosis import agreement, variant_in_words
from filterbench.conformance.own_model.reference import Terms, deviations
from filterbench.conformance.own_model.terms import bayes_rule, terms_along
from filterbench.conformance.own_model.tracks import TRACKS, Run, Runner, Tracks
from filterbench.conformance.traces import Snapshot
from filterbench.conformance.verdicts import Caution, Crash, Wrong, require
from filterbench.models.numerics.arrays import Array
from filterbench.spec.notes import tried

_ASSUMED_SIZE = 100  # of an ensemble whose size cannot be measured


@dataclass(eq=False)
class Trial:
    """Each check raises as those of `verdicts` do, or FilterFailure, or Unsuitable."""

    runner: Runner
    tracks: Tracks
    is_declared_random: bool

    def __post_init__(self) -> None:
        self._agreed: dict[str, Comparison] = {}

    def runs(self) -> None:
        """It runs along the tracks, and stays finite."""
        if self._finite_cycles < len(self.tracks.observations):
            raise Crash(f"it turns NaN or infinite in cycle {self._finite_cycles + 1}")

    def initial_law(self) -> None:
        """It starts from the initial law that the file states."""
        shown, law = self._run.initial, self.tracks.law
        require(shown, "it shows nothing before its first cycle, which is compared instead")
        assert shown is not None
        covariance = np.broadcast_to(law.covariance.matrix, self._terms.P[:1].shape)
        first = self._comparison("predict", [shown], slice(1))
        first = replace(first, exact=(law.mean[None], covariance), shows_forecast=False)
        if shown.ensemble is not None:  # measured in the law's spread, which a few members miss
            first = replace(first, terms=replace(first.terms, P=covariance))
        terms = replace(first.terms, F=np.eye(len(covariance[0, 0])), unexplained=0 * covariance)
        first = replace(first, terms=terms) if first.covariance is not None else first
        if not first.agrees:
            symptom = first.symptom(self.tracks.names).removeprefix("after cycle 1, ")
            raise Wrong("the initial law disagrees with the file", f"at the start, {symptom}")

    def forecast(self) -> None:
        """Its forecasts follow the file's model, that model's Jacobian, and Q."""
        require(self._run.shows_forecast, "it shows none, so whole cycles are compared")
        self._require_agreement(self._comparison("predict", self._run.forecasts))

    def analysis(self) -> None:
        """Its analyses follow the file's observation function, that one's Jacobian, and R."""
        run = self._run
        kalman = self._comparison("update", run.analyses)
        if run.analyses[0].ensemble is not None:
            require_circular_mean(run, self.tracks.names)
            bayes = replace(kalman, exact=bayes_rule(self._finite_tracks, run))
            if not kalman.without_curvature().agrees and bayes.agrees:
                self._agreed["update"] = bayes
                return
        self._require_agreement(kalman)

    def variants(self) -> None:
        """It uses no inflation, and no other variant of the textbook's formulas."""
        require(self._agreed, "no half of the cycle agrees")
        found = [text for each in self._agreed.values() for text in variant_in_words(each.variant)]
        if found:
            raise Caution(", and ".join(found), "the other checks allow for that")

    def remarks(self) -> list[str]:
        """What the checks that passed could not see."""
        if (analysis := self._agreed.get("update")) is None:
            return []
        found = []
        room = max(np.median(each.slack.max(axis=-1)) for each in self._agreed.values())
        if room > tolerances.COARSE:
            found.append(
                "It is not the plain extended filter, so curvature leaves it room: up to "
                f"{room:.2g} standard deviations in a typical cycle."
            )
        if analysis.draws is not None:
            found.append(
                f"It is random, and worth about {np.median(analysis.draws):.0f} draws, so only "
                "faults beyond that Monte Carlo error can show."
            )
        if self.tracks.system.has_angles and not meets_cut(analysis, self.tracks):
            found.append("No angle reached ±π on these tracks, so its wrapping is untested.")
        return found

    def _require_agreement(self, comparison: Comparison) -> None:
        is_first = comparison.method == "predict" or not comparison.shows_forecast
        if is_first and self._run.initial is None and comparison.faults[0].all():
            later = comparison.part(slice(1, None))
            if len(later.mean) and later.agrees:
                symptom = comparison.symptom(self.tracks.names)
                evidence = f"{symptom}. All the later cycles agree"
                raise Wrong("the initial law disagrees with the file", evidence)
        self._agreed[comparison.method] = agreement(self.runner, self._finite_tracks, comparison)

    @cached_property
    def _whole_run(self) -> Run:
        return self.runner.run(self.tracks)

    @cached_property
    def _finite_cycles(self) -> int:
        run = self._whole_run
        ends = [
            next((cycle for cycle, shown in enumerate(half) if not shown.is_finite), len(half))
            for half in (run.forecasts or run.analyses, run.analyses)
        ]
        return min(ends) if run.initial is None or run.initial.is_finite else 0

    @cached_property
    def _run(self) -> Run:
        """The cycles before a NaN may show what led to it."""
        run, count = self._whole_run, self._finite_cycles
        require(count, "not run until `runs` passes")
        return replace(run, forecasts=run.forecasts[:count], analyses=run.analyses[:count])

    @cached_property
    def _finite_tracks(self) -> Tracks:
        return replace(self.tracks, observations=self.tracks.observations[: self._finite_cycles])

    @cached_property
    def _terms(self) -> Terms:
        return tried("model", terms_along, self._finite_tracks, self._run)

    def _comparison(
        self, method: str, shown: list[Snapshot], cycles: slice = slice(None)
    ) -> Comparison:
        terms, run = self._terms, self._run
        covariances = [each.covariance for each in shown if each.covariance is not None]
        prior = terms.F @ terms.P @ terms.F.mT + terms.Q
        state = np.median(deviations(prior), axis=(0, 1))
        seen = terms.H.any(axis=-1)
        observed = deviations(terms.H @ prior @ terms.H.mT + terms.R)
        observed = (observed * seen).sum(axis=(0, 1)) / np.maximum(seen.sum(axis=(0, 1)), 1)
        grain = self._grain
        comparison = Comparison(
            method,
            terms[cycles, :],
            np.stack([each.centre for each in shown]),
            np.stack(covariances) if len(covariances) == len(shown) else None,
            run.angles,
            run.shows_forecast,
            grain,
            (np.maximum(state, grain), np.where(observed > 0, observed, 1.0)),
        )
        return replace(comparison, draws=self._draws(shown, comparison))

    @cached_property
    def _grain(self) -> Array:
        """A result keeps two thirds of its digits, as a central difference does."""
        means = np.stack([each.mean for each in self._run.analyses])
        is_single = (means.astype(np.float32) == means).all()
        sizes = np.abs(self._terms.f).max(axis=(0, 1)) + deviations(self._terms.Q).max(axis=(0, 1))
        precision = float(np.finfo(np.float32 if is_single else float).eps)
        return precision ** (2 / 3) * np.where(sizes > 0, sizes, 1.0)

    def _draws(self, shown: list[Snapshot], comparison: Comparison) -> Array | None:
        """Its effective members; or, if those do not tell, as many as would scatter as it does."""
        shape = comparison.mean.shape[:2]
        members = np.full(shape, np.inf)
        if all(each.ensemble is not None for each in shown):
            members = np.stack([1 / np.sum(each.shares**2, axis=-1) for each in shown])
            if self._run.shows_forecast:
                return members
        if (scatter := self._scatter) > tolerances.ROUNDING**2:
            return np.minimum(members, max(2 / scatter, tolerances.ENOUGH_REPLICATES))
        if np.isfinite(members).all() or self.is_declared_random:  # its seed is fixed
            return np.minimum(members, _ASSUMED_SIZE) / tolerances.PARTICLES_PER_DRAW
        return None

    @cached_property
    def _scatter(self) -> float:
        """The mean square, in deviations, by which other random numbers move its means."""
        again = self.runner.run(self._finite_tracks, range(TRACKS, 2 * TRACKS))
        pairs = zip(self._run.analyses, again.analyses, strict=False)
        gaps = self._run.angles.wrapped(
            np.stack([first.mean - second.mean for first, second in pairs])
        )
        spread = np.maximum(deviations(self._terms.P[1 : len(gaps)]), self._grain)
        return float(np.nanmean((gaps[:-1] / spread) ** 2, axis=(0, 1)).max())
