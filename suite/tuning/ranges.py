"""The search over continuous ranges: a coarse scan, and then one of SciPy's optimisers.

Neither optimiser uses derivatives, which mean little for a chaotic model or a particle filter.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from filterbench.errors import InputError
from filterbench.models.numerics.arrays import Array
from filterbench.tuning.trials import Point, Trial, best_trial

MAX_RANGES = 10
_NO_SCORE = 1e100  # the optimisers do arithmetic on losses, so it must be finite
_DIGITS = 7


@dataclass(frozen=True)
class Range:
    """The values that one key may take, with both ends included."""

    low: float
    high: float

    @classmethod
    def of(cls, key: str, ends: Any) -> Self:
        """Validate a user's pair of numbers."""
        try:
            low, high = (float(end) for end in ends)
        except (TypeError, ValueError):
            raise InputError(f"--range {key}: give two numbers, as in {key}=0.1:10") from None
        if not math.isfinite(high - low):
            raise InputError(f"--range {key}: give finite ends")
        if low >= high:
            raise InputError(f"--range {key}: {low:g} is not below {high:g}; write LOW:HIGH")
        return cls(low, high)

    def at(self, share: float) -> float:
        """The value at a share from 0 to 1 of the way along. A positive range is logarithmic."""
        if share <= 0:
            return self.low
        if share >= 1:
            return self.high
        if self.low > 0:
            value = self.low * (self.high / self.low) ** share
        elif self.low == 0:
            value = self.high * share**3  # such as a variance, which may be far below `high`
        else:
            value = self.low + share * (self.high - self.low)
        return min(max(float(f"{value:.{_DIGITS}g}"), self.low), self.high)


@dataclass(frozen=True)
class Effort:
    tolerance: float
    """How closely the optimum is located, as a share of each range."""
    trials_per_key: int
    loss_tolerance: float = math.inf
    """If finite, Nelder-Mead needs only a `ROUGH` location, with losses that agree this well."""


ROUGH = Effort(0.01, 40)
"""For a score with sampling error."""
PRECISE = Effort(2e-5, 250, loss_tolerance=1e-5)


@dataclass(frozen=True)
class Optimum:
    trial: Trial
    converged: bool
    idle_keys: list[str]
    """The keys that give the same score at both ends of their ranges as at the optimum."""


def minimise(
    score: Callable[[Point], Trial], ranges: Mapping[str, Range], effort: Effort
) -> Optimum:
    """Find the point of least loss. It is a local minimum, near the best point of the scan."""
    trials = []

    def loss(shares: Array) -> float:
        pairs = zip(ranges.items(), shares, strict=True)
        trial = score({key: each.at(share) for (key, each), share in pairs})
        trials.append(trial)
        return trial.mean_loss if trial.has_score and trial.mean_loss < _NO_SCORE else _NO_SCORE

    scan = _scan(len(ranges))
    losses = [loss(shares) for shares in scan]
    if min(losses) == _NO_SCORE:
        return Optimum(best_trial(trials), converged=False, idle_keys=[])
    refine = _brent if len(ranges) == 1 else _nelder_mead
    converged = refine(loss, scan[np.argmin(losses)], effort)

    # The optimisers only approach an end, so each is tried as well.
    best, idle_keys = best_trial(trials), []
    for key, each in ranges.items():
        point = {name: best.point[name] for name in ranges}
        ends = [score(point | {key: end}) for end in (each.low, each.high)]
        if all(math.isclose(end.mean_loss, best.mean_loss, rel_tol=1e-12) for end in ends):
            idle_keys.append(key)
        else:
            best = best_trial([*ends, best])
    return Optimum(best, converged, idle_keys)


def _scan(dimensions: int) -> Array:
    """Starting points (count, dimensions) in the unit cube, with its centre first."""
    if dimensions == 1:
        return np.array([[0.5], [0.1], [0.3], [0.7], [0.9]])
    if dimensions == 2:
        return np.array(list(itertools.product([0.5, 0.17, 0.83], repeat=2)))
    spread = qmc.Halton(dimensions, scramble=False).random(6 * dimensions)
    spread[0] = 0.5
    return spread


def _brent(loss: Callable[[Array], float], start: Array, effort: Effort) -> bool:
    found = optimize.minimize_scalar(
        lambda share: loss(np.array([share])),
        bounds=(max(start[0] - 0.2, 0.0), min(start[0] + 0.2, 1.0)),
        method="bounded",
        options={"xatol": effort.tolerance, "maxiter": effort.trials_per_key},
    )
    return bool(found.success)


def _nelder_mead(loss: Callable[[Array], float], start: Array, effort: Effort) -> bool:
    # It works on angles, since a simplex that is clipped to bounds collapses against them.
    def loss_at_angles(angles: Array) -> float:
        return loss(np.sin(angles) ** 2)

    angles = np.arcsin(np.sqrt(start))
    options: Any = {
        "initial_simplex": np.vstack([angles, angles + 0.15 * np.eye(len(start))]),
        "xatol": ROUGH.tolerance if math.isfinite(effort.loss_tolerance) else effort.tolerance,
        "fatol": effort.loss_tolerance,
        "maxfev": effort.trials_per_key * len(start),
        "adaptive": True,
    }
    found = optimize.minimize(loss_at_angles, angles, method="Nelder-Mead", options=options)
    return bool(found.success)
