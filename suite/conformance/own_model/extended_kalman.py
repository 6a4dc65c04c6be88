"""The extended Kalman filter, with bounds on how far any other right filter may lie from it.

Write f(m + e) = f(m) + Fe + r(e). Sigma points, iterates and members differ from the extended
filter only through the remainder r, which is measured on the sphere where they lie. Its even
part shifts a mean and adds to a variance, and its odd part acts as an error of F. The bounds below
carry both through the Kalman formulas, by the Cauchy-Schwarz inequality.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from filterbench.conformance.matrices import covariance_inverse, deviations, outer
from filterbench.models.numerics.arrays import Array, apply_matrix

_EVEN_VARIANCE = 3
"""In squares of the even remainder: one from the points, and β = 2 from the centre's weight."""


@dataclass(frozen=True, eq=False)
class Terms:
    """What the formulas need, at the filter's own states. The leading axes are (cycles, tracks)."""

    P: Array
    """The covariance at the start of the cycle. If the filter shows none, it is the initial one."""
    f: Array
    F: Array
    Q: Array
    unexplained: Array
    """What an ensemble's forecast covariance holds beside FPFᵀ and Q."""
    f_even: Array
    f_odd: Array
    """The largest even and odd parts of the model's remainder r."""
    prior: Array
    """The forecast mean, at which h is expanded."""
    y: Array
    h: Array
    """With its angles on the side of y."""
    H: Array
    R: Array
    h_even: Array
    h_slope: Array
    """How much each row of H may change, over one standard deviation of the state."""
    prior_covariance: Array | None = None
    """If the filter shows it."""

    def __getitem__(self, index: int | tuple[slice, slice]) -> Self:
        return replace(self, **{k: v[index] for k, v in vars(self).items() if v is not None})

    def without_curvature(self, after: int = 0) -> Self:
        """In the cycles `after` so many."""
        is_kept = (np.arange(len(self.f)) < after)[:, None, None]
        names = "f_even", "f_odd", "h_even", "h_slope"
        return replace(self, **{name: np.where(is_kept, getattr(self, name), 0) for name in names})


class Variant(NamedTuple):
    """Published choices. An inflation is the factor on a covariance, less 1."""

    inflation_before_noise: float = 0.0
    inflation_of_forecast: float = 0.0
    inflation_before_analysis: float = 0.0
    inflation_of_analysis: float = 0.0
    reuses_points: bool = False
    half_gain: bool = False


class Moments(NamedTuple):
    mean: Array
    covariance: Array
    mean_slack: Array
    """How far a right filter's mean may lie from this one."""
    slack: Array
    """A matrix B, such that a right filter's covariance lies between this one ∓ B."""

    @classmethod
    def exact(cls, mean: Array, covariance: Array) -> Self:
        return cls(mean, covariance, np.zeros_like(mean), np.zeros_like(covariance))


def _curvature_slack(spread: Array, even: Array, odd: Array) -> Array:
    """A diagonal matrix that dominates the terms which the remainders add to a covariance."""
    terms = outer(spread, odd) + outer(odd, spread + odd) + _EVEN_VARIANCE * outer(even, even)
    scales = deviations(terms)
    weights = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
    return np.eye(spread.shape[-1]) * (scales * apply_matrix(terms, weights))[..., None]


def forecast(start: Moments, terms: Terms, variant: Variant) -> Moments:
    F = terms.F
    carried = F @ start.covariance @ F.mT + terms.unexplained
    covariance = (1 + variant.inflation_before_noise) * carried + terms.Q
    slack = F @ start.slack @ F.mT
    slack += _curvature_slack(deviations(covariance), terms.f_even, terms.f_odd)
    return Moments(terms.f, (1 + variant.inflation_of_forecast) * covariance, terms.f_even, slack)


def analysis(prior: Moments, terms: Terms, variant: Variant) -> Moments:
    H, P = terms.H, (1 + variant.inflation_before_analysis) * prior.covariance
    sampled = P - terms.Q if variant.reuses_points else P
    observed = H @ sampled @ H.mT
    precision = covariance_inverse(observed + terms.R)
    gain = sampled @ H.mT @ precision
    innovation = terms.y - terms.h - apply_matrix(H, prior.mean - terms.prior)
    kept = np.eye(P.shape[-1]) - gain @ H
    covariance = kept @ sampled @ kept.mT + gain @ terms.R @ gain.mT + (P - sampled)
    if variant.half_gain:
        covariance += gain @ observed @ gain.mT / 4

    pull, spread = apply_matrix(precision, innovation), deviations(covariance)
    even, odd = apply_matrix(np.abs(gain), terms.h_even), apply_matrix(np.abs(gain), terms.h_slope)
    inherited = kept @ prior.slack @ kept.mT
    lever = apply_matrix(H.mT, pull)

    def along(weights: Array, values: Array) -> Array:
        return np.abs(weights * values).sum(axis=-1, keepdims=True)

    mean_slack = (
        apply_matrix(np.abs(kept), prior.mean_slack)  # from the forecast's mean
        + deviations(inherited)
        * np.sqrt(along(lever, apply_matrix(prior.slack, lever)))  # its covariance
        + even * (1 + _EVEN_VARIANCE * along(pull, terms.h_even))  # the expected observation, and S
        + odd
        * np.sqrt(along(pull, apply_matrix(observed, pull)))  # H, over the length of the update
        + spread * along(pull, terms.h_slope)  # H in the gain
    )
    return Moments(
        prior.mean + apply_matrix(gain, innovation),
        (1 + variant.inflation_of_analysis) * covariance,
        mean_slack,
        inherited + _curvature_slack(spread, even, odd),
    )
