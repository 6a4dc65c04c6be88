"""The checks of one filter on one system."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from filterbench.conformance import tolerances
from filterbench.conformance.matrices import deviations
from filterbench.conformance.own_model.angles import reaches_wraparound, require_circular_mean
from filterbench.conformance.own_model.bayes import bayes_rule
from filterbench.conformance.own_model.comparison import TrackComparison
from filterbench.conformance.own_model.diagnosis import (
    Unexplained,
    require_track_agreement,
    small_mistake,
)
from filterbench.conformance.own_model.extended_kalman import Terms
from filterbench.conformance.own_model.linearisation import terms_along
from filterbench.conformance.own_model.messages import variant_in_words
from filterbench.conformance.own_model.runner import Run, Runner
from filterbench.conformance.own_model.tracks import TRACKS, Tracks, experiment_errors
from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.conformance.verdicts import Blocked, Caution, Crash, NotApplicable, Wrong, require
from filterbench.models.numerics.arrays import Array

_REAL_CYCLES = 2  # cycles with real observations, which set two tracks apart


@dataclass(eq=False)
class SystemChecks:
    """Each check returns if it passes, or raises a verdict, FilterFailure or Unsuitable."""

    runner: Runner
    tracks: Tracks
    is_declared_random: bool

    def __post_init__(self) -> None:
        self._agreed: dict[str, TrackComparison] = {}

    def runs(self) -> None:
        """It runs along the tracks, and stays finite."""
        if self._finite_cycles < len(self.tracks.observations):
            raise Crash(f"it turns NaN or infinite in cycle {self._finite_cycles + 1}")

    def initial_law(self) -> None:
        """It starts from the initial law that the file states."""
        shown, law = self._run.initial, self.tracks.law
        if shown is None:
            raise NotApplicable(
                "it shows nothing before its first cycle, which is compared instead"
            )
        # As a forecast that stands still. The first Q gives a unit where the law has no spread.
        first = self._comparison("predict", [shown], slice(1))
        stated = np.broadcast_to(law.covariance.matrix, first.terms.P.shape)
        units = np.broadcast_to(np.eye(stated.shape[-1]), stated.shape)
        still = replace(first.terms, P=stated, F=units, unexplained=0 * stated)
        first = replace(first, terms=still, exact=(law.mean[None], stated))
        if not first.agrees:
            symptom = first.symptom(self.tracks.names, when="at the start")
            raise Wrong("the initial law disagrees with the file", symptom)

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
        try:
            self._require_agreement(kalman)
        except Unexplained as symptom:
            raise self._mistake_without_innovations(kalman) or symptom from None
        if self._agreed["update"] is not kalman:  # no allowance for curvature was needed
            return
        if fault := self._mistake_without_innovations(kalman):
            raise fault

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
        curvature = max(np.median(each.curvature) for each in self._agreed.values())
        if curvature > tolerances.COARSE:
            found.append(
                "It is not a plain extended Kalman filter, so it was allowed the effect of "
                f"curvature: up to {curvature:.2g} standard deviations in a typical cycle."
            )
        if analysis.draws is not None:
            found.append(
                f"It is random, and worth about {np.median(analysis.draws):.0f} draws, so only "
                "faults beyond that Monte Carlo error can show."
            )
        if self.tracks.system.has_angles and not reaches_wraparound(analysis, self.tracks):
            found.append("No angle reached ±π on these tracks, so its wrapping is untested.")
        return found

    def _mistake_without_innovations(self, kalman: TrackComparison) -> Wrong | None:
        """Look for a small mistake in a second run, whose observations equal their forecasts.

        Iterated and sequential filters then equal the extended one, and need no allowance.
        """
        if (
            kalman.draws is not None
            or kalman.covariance is None
            or len(kalman.mean) <= _REAL_CYCLES
        ):
            return None
        with experiment_errors():
            tracks = self._finite_tracks.with_expected_observations(
                _REAL_CYCLES, kalman.mean[_REAL_CYCLES - 1]
            )
        if not all(np.isfinite(each).all() for each in tracks.observations):
            return None
        without_innovations = replace(self, tracks=tracks)
        strict = without_innovations._comparison(
            "update", without_innovations._run.analyses
        ).without_curvature(after=_REAL_CYCLES)
        is_first_order = not strict.is_off[: len(tracks.names)].any()
        return small_mistake(strict, tracks) if is_first_order else None

    def _require_agreement(self, comparison: TrackComparison) -> None:
        is_first = comparison.method == "predict" or not comparison.shows_forecast
        hides_start = self._run.initial is None or self._run.initial.covariance is None
        if is_first and hides_start and len(comparison.mean) > 1:
            _require_right_start(comparison, self.tracks.names)
        self._agreed[comparison.method] = require_track_agreement(
            self.runner, self._finite_tracks, comparison
        )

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
        """The run up to any NaN, since those cycles may show what led to it."""
        run, count = self._whole_run, self._finite_cycles
        if count == 0:
            raise Blocked("runs")
        return replace(run, forecasts=run.forecasts[:count], analyses=run.analyses[:count])

    @cached_property
    def _finite_tracks(self) -> Tracks:
        return replace(self.tracks, observations=self.tracks.observations[: self._finite_cycles])

    @cached_property
    def _terms(self) -> Terms:
        run, tracks = self._run, self._finite_tracks
        with experiment_errors():
            return terms_along(tracks, run)

    def _comparison(
        self, method: str, shown: list[FilterOutputs], cycles: slice = slice(None)
    ) -> TrackComparison:
        terms, run = self._terms, self._run
        covariances = [each.covariance for each in shown if each.covariance is not None]
        prior = terms.F @ terms.P @ terms.F.mT + terms.Q
        state = np.median(deviations(prior), axis=(0, 1))
        seen = terms.H.any(axis=-1)
        observed = deviations(terms.H @ prior @ terms.H.mT + terms.R)
        observed = np.where(seen, observed, 0.0).sum(axis=(0, 1)) / np.maximum(
            seen.sum(axis=(0, 1)), 1
        )
        rounding_error = self._rounding_error
        comparison = TrackComparison(
            method,
            terms[cycles, :],
            np.stack([each.centre for each in shown]),
            np.stack(covariances) if len(covariances) == len(shown) else None,
            run.angles,
            run.shows_forecast,
            rounding_error,
            (np.maximum(state, rounding_error), np.where(observed > 0, observed, 1.0)),
        )
        return replace(comparison, draws=self._draws(shown, comparison))

    @cached_property
    def _rounding_error(self) -> Array:
        """The rounding error allowed in each variable (n,): the last third of its digits."""
        means = np.stack([each.mean for each in self._run.analyses])
        is_single = (means.astype(np.float32) == means).all()
        sizes = np.abs(self._terms.f).max(axis=(0, 1)) + deviations(self._terms.Q).max(axis=(0, 1))
        precision = float(np.finfo(np.float32 if is_single else float).eps)
        return precision ** (2 / 3) * np.where(sizes > 0, sizes, 1.0)

    def _draws(self, shown: list[FilterOutputs], comparison: TrackComparison) -> Array | None:
        """The effective ensemble size (cycles, tracks), or None for a deterministic filter.

        Where the members do not tell it, it is estimated from the scatter between two runs.
        """
        shape = comparison.mean.shape[:2]
        members = np.full(shape, np.inf)
        if all(each.ensemble is not None for each in shown):
            members = np.stack([each.effective_size for each in shown])
            if comparison.method == "predict" and len(shown) > 1:  # it may resample in there
                before = [each.effective_size for each in self._run.analyses[:-1]]
                members[1:] = np.minimum(members[1:], before)
            if self._run.shows_forecast:
                return members
        if (scatter := self._scatter) > tolerances.ROUNDING**2:
            return np.minimum(members, max(2 / scatter, tolerances.ENOUGH_REPLICATES))
        if np.isfinite(members).all() or self.is_declared_random:  # its seed is fixed
            return np.minimum(members, tolerances.ASSUMED_SIZE) / tolerances.PARTICLES_PER_DRAW
        return None

    @cached_property
    def _scatter(self) -> float:
        """The mean square, in deviations, by which other random numbers move its means."""
        again = self.runner.run(self._finite_tracks, range(TRACKS, 2 * TRACKS))
        pairs = zip(self._run.analyses, again.analyses, strict=False)
        gaps = self._run.angles.wrapped(
            np.stack([first.mean - second.mean for first, second in pairs])
        )
        spread = np.maximum(deviations(self._terms.P[1 : len(gaps)]), self._rounding_error)
        return float(np.nanmean((gaps[:-1] / spread) ** 2, axis=(0, 1)).max())


def _require_right_start(comparison: TrackComparison, names: list[str]) -> None:
    """For a filter that hides its initial law: the first cycle is off, and no other is."""
    if comparison.covariance is None:
        return
    later = comparison.part(slice(1, None))
    gaps = np.abs(later.gaps / later.units).max(axis=-1)
    if (gaps < tolerances.ROUNDING * later.curvature).all():  # it takes no notice of curvature
        comparison = comparison.without_curvature()
    if later.agrees and comparison.faults[0].all():
        evidence = f"{comparison.symptom(names)}. All the later cycles agree"
        raise Wrong("the initial law disagrees with the file", evidence)
