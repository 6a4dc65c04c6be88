"""How far a filter lies from the extended Kalman filter along the tracks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from filterbench.conformance import tolerances
from filterbench.conformance.matrices import deviations, outer
from filterbench.conformance.own_model import extended_kalman
from filterbench.conformance.own_model.extended_kalman import Moments, Terms, Variant
from filterbench.conformance.verdicts import format_pair
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array

_WINDOW = 20  # cycles that are averaged, since an error may change its sign along the track


@dataclass(frozen=True, eq=False)
class TrackComparison:
    """What the filter showed after each `method`, "predict" or "update", and what it should have.

    The leading axes are (cycles, tracks). The last axis of `gaps` and its like holds the moments:
    the mean, and then the upper triangle of any covariance.
    """

    method: str
    terms: Terms
    mean: Array
    covariance: Array | None
    angles: Angles
    shows_forecast: bool
    rounding_error: Array
    """What the filter's precision can lose of each variable (n,)."""
    scales: tuple[Array, Array]
    """The typical deviations of the state (n,) and of the observations (p,)."""
    draws: Array | None = None
    """The effective size of a random filter's ensemble."""
    variant: Variant = Variant()  # noqa: RUF009
    exact: tuple[Array, Array] | None = None
    """Means and covariances to use in place of the Kalman filter's."""

    def part(self, cycles: slice = slice(None), tracks: slice = slice(None)) -> Self:
        index = cycles, tracks
        arrays = {name: getattr(self, name) for name in ("terms", "mean", "covariance", "draws")}
        return replace(self, **{k: v[index] for k, v in arrays.items() if v is not None})

    def without_curvature(self, after: int = 0) -> Self:
        return replace(self, terms=self.terms.without_curvature(after))

    def _cycle(self, start: Moments, terms: Terms) -> tuple[Moments, Moments]:
        prior = forecast = extended_kalman.forecast(start, terms, self.variant)
        if self.method == "predict" and self.covariance is not None:
            return forecast, forecast
        if terms.prior_covariance is not None:
            prior = Moments.exact(terms.prior, terms.prior_covariance)
        elif self.shows_forecast:
            prior = forecast._replace(mean=terms.prior, mean_slack=np.zeros_like(terms.prior))
        return forecast, extended_kalman.analysis(prior, terms, self.variant)

    @cached_property
    def halves(self) -> tuple[Moments, Moments]:
        """Our forecasts and analyses. A covariance that is not shown is carried from the start."""
        terms = self.terms
        if self.covariance is not None:
            return self._cycle(Moments.exact(terms.f, terms.P), terms)
        found = [self._cycle(Moments.exact(terms.f[0], terms.P[0]), terms[0])]
        for cycle in range(1, len(terms.f)):
            found.append(self._cycle(found[-1][1], terms[cycle]))
        forecasts, analyses = (
            Moments(*map(np.stack, zip(*half, strict=True))) for half in zip(*found, strict=True)
        )
        return forecasts, analyses

    @property
    def _kalman(self) -> Moments:
        """The extended Kalman filter's moments after `method`."""
        forecasts, analyses = self.halves
        return analyses if self.method == "update" else forecasts

    @cached_property
    def expected(self) -> Moments:
        return Moments.exact(*self.exact) if self.exact else self._kalman

    def _moments(self, mean: Array, covariance: Array) -> Array:
        if self.covariance is None:
            return mean
        rows, columns = np.triu_indices(mean.shape[-1])
        return np.concatenate([mean, covariance[..., rows, columns]], axis=-1)

    @cached_property
    def gaps(self) -> Array:
        """The filter's moments less ours."""
        ours = self.expected
        shown = ours.covariance if self.covariance is None else self.covariance
        # The two triangles may differ, so the worse one counts.
        gaps = shown - ours.covariance
        gaps = np.where(np.abs(gaps) >= np.abs(gaps.mT), gaps, gaps.mT)
        return self._moments(self.angles.wrapped(self.mean - ours.mean), gaps)

    @cached_property
    def _spread(self) -> Array:
        """The standard deviations in which gaps are measured, kept above the rounding error."""
        before, after = self.halves[0].covariance, self._kalman.covariance
        spread = np.maximum(deviations(after), tolerances.COARSE * deviations(before))
        return np.maximum(spread, self.rounding_error)

    @cached_property
    def units(self) -> Array:
        """Standard deviations, and their products."""
        return self._moments(self._spread, outer(self._spread, self._spread))

    @cached_property
    def slack(self) -> Array:
        """What rounding and curvature allow, in `units`."""
        ours, rounding_error = self.expected, self.rounding_error
        curvature, rounding = deviations(ours.slack), outer(self._spread, rounding_error)
        allowed = self._moments(
            ours.mean_slack + rounding_error, outer(curvature, curvature) + rounding + rounding.mT
        )
        return tolerances.ROUNDING + allowed / self.units

    @property
    def curvature(self) -> Array:
        """The largest part of `slack` that is due to curvature (cycles, tracks)."""
        return (self.slack - self.without_curvature().slack).max(axis=-1)

    @cached_property
    def allowance(self) -> Array:
        """`slack` plus the Monte Carlo error of one cycle, doubled since its tails are long."""
        if self.draws is None:
            return self.slack
        chance = tolerances.STANDARD_ERRORS * np.sqrt(2 / self.draws)[..., None]
        return self.slack + 2 * chance

    @cached_property
    def excess(self) -> Array:
        """Each gap as a multiple of what is allowed in its own cycle."""
        return np.nan_to_num(np.abs(self.gaps) / self.units / self.allowance, nan=np.inf)

    @cached_property
    def _lasting_excess(self) -> Array:
        """For each moment of a random filter, the same for its averages over many cycles."""
        found = np.zeros(self.gaps.shape[-1])
        if self.draws is None:
            return found
        errors, count = (self.gaps / self.units).mean(axis=1), len(self.gaps)
        windows = np.array_split(np.arange(count), max(count // _WINDOW, 1))
        for cycles in [np.arange(count), *windows]:
            chance = tolerances.chance(errors[cycles], 1 / np.mean(1 / self.draws[cycles]))
            allowed = chance + self.slack[cycles].mean(axis=(0, 1))
            found = np.maximum(found, np.abs(errors[cycles].mean(axis=0)) / allowed)
        return found

    @cached_property
    def is_off(self) -> Array:
        """A mask of the moments that disagree."""
        return (self.excess > 1).any(axis=(0, 1)) | (self._lasting_excess > 1)

    @property
    def agrees(self) -> bool:
        return not self.is_off.any()

    @property
    def faults(self) -> Array:
        """A mask (cycles, tracks) of the cycles that disagree by themselves."""
        return self.excess.max(axis=-1) > 1

    def symptom(self, names: list[str], when: str = "") -> str:
        """The first gap of a mean, or else of a covariance, in words."""
        size = len(names)
        chosen = np.flatnonzero(self.is_off)
        chosen = chosen[chosen < size] if chosen[0] < size else chosen
        excess, in_mean = self.excess[..., chosen], chosen[0] < size
        if (excess > 1).any():
            cycle = int(np.argmax((excess > 1).any(axis=(1, 2))))
            track, worst = np.unravel_index(excess[cycle].argmax(), excess.shape[1:])
            moment = int(chosen[worst])
            ours = self._moments(self.expected.mean, self.expected.covariance)[cycle, track, moment]
            found, expected = format_pair(ours + self.gaps[cycle, track, moment], ours)
            call = f"{self.method} in " if self.shows_forecast else ""
            when = when or f"after {call}cycle {cycle + 1}"
            return f"{when}, {_moment_name(moment, names)} is {found}, and should be {expected}"
        moment = chosen[self._lasting_excess[chosen].argmax()]
        errors = (self.gaps / self.units)[..., moment]
        amount = np.sqrt(np.mean(errors**2))
        extent = f"{amount:.2g} standard deviations" if in_mean else f"{amount:.0%}"
        return (
            f"{_moment_name(moment, names)} is off by about {extent}, "
            "and for too many cycles in the same direction to be chance"
        )


def _moment_name(moment: int, names: list[str]) -> str:
    if moment < len(names):
        return f"the mean of {names[moment]}"
    row, column = (each[moment - len(names)] for each in np.triu_indices(len(names)))
    if row == column:
        return f"the variance of {names[row]}"
    return f"the covariance of {names[row]} and {names[column]}"
