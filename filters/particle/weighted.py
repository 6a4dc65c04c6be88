"""What particle filters share: weights, resampling and jitter.

Weights are kept as logarithms. Resampling waits for the next forecast, so that the estimate is
the weighted one, free of resampling noise.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from filterbench.filters.numerics.decompositions import covariance_root
from filterbench.filters.numerics.ensembles import weighted_anomalies
from filterbench.filters.numerics.resampling import (
    Scheme,
    ancestors,
    normalise_weights,
    weighted_mean,
)
from filterbench.filters.protocol import Filter, Members
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import NonNegative

_LOG_ZERO = -1e300  # the logarithm of no weight; −∞ would make the entropy NaN


@dataclass(eq=False)
class WeightedEnsemble(Filter):
    """Weights, and when and how to resample.

    criterion "ess": resample when 1/Σw² ≤ threshold·N, so 1 means always.
    criterion "entropy": when log N + Σ w log w exceeds the threshold (Pham 1998, section 2.1).
    bandwidth: h. Copies are moved by a draw from N(0, h²Pᵃ): all of them, or only those of a
        particle that was picked more than once.
    unbiased: divide that Pᵃ by 1 − Σw², so that it does not vanish when one particle takes all.
    """

    members: Members = 100
    resampling: Scheme = "systematic"
    criterion: Literal["ess", "entropy"] = "ess"
    threshold: NonNegative = 0.5
    bandwidth: NonNegative = 0.0
    jitter: Literal["all", "duplicates"] = "all"
    unbiased: bool = False

    accuracy = "monte-carlo"

    def __post_init__(self) -> None:
        self.ensemble = self.problem.sample_initial(self.rng, self.members)
        self.weights, self._log_weights = normalise_weights(np.zeros(self.ensemble.shape[:2]))
        self.mean = weighted_mean(self.ensemble, self.weights)

    def idle_parameters(self) -> dict[str, str]:
        if self.bandwidth:
            return {}
        return dict.fromkeys(["jitter", "unbiased"], "there is no `bandwidth`, so nothing jitters")

    def _reweight(self, costs: Array) -> None:
        """Multiply the weights by exp(−costs), for negative log-likelihoods (replicates, N)."""
        if not np.isfinite(costs.sum()):
            invalid = ~np.isfinite(costs)
            self._rule_out(invalid, counted=costs != np.inf)  # a likelihood of zero is no fault
            costs = np.where(invalid, 0.0, costs)
        self.weights, self._log_weights = normalise_weights(self._log_weights - costs)
        self._update_mean()

    def _update_mean(self) -> None:
        self.ensemble = self.problem.system.angles.gathered(self.ensemble, self.weights)
        self.mean = weighted_mean(self.ensemble, self.weights)
        if not np.isfinite(self.mean.sum()):
            self._rule_out(np.asarray(~np.isfinite(self.ensemble).all(axis=-1)))
            self.mean = weighted_mean(self.ensemble, self.weights)

    def _rule_out(self, invalid: Array, counted: Array | bool = True) -> None:
        """A particle that left the domain of the model or the operator gets no weight.

        It is moved onto a valid one, so no NaN enters a sum. If none is left, the run diverges.
        """
        before = getattr(self, "diagnostics", {}).get("invalid_particles", 0)
        alive = self._log_weights > _LOG_ZERO / 2
        self.diagnostics = {"invalid_particles": before + (invalid & alive & counted).sum(axis=-1)}
        for row in np.flatnonzero(invalid.any(axis=-1)):
            logs = np.where(invalid[row], _LOG_ZERO, self._log_weights[row])
            self.ensemble[row, invalid[row]] = self.ensemble[row, logs.argmax()]
            if not (alive[row] & ~invalid[row]).any():
                logs[:] = np.nan
            self.weights[row], self._log_weights[row] = normalise_weights(logs)

    def _degenerate(self) -> Array:
        if self.criterion == "entropy":
            return (
                np.log(self.members) + np.vecdot(self.weights, self._log_weights) > self.threshold
            )
        return self.threshold * self.members * np.vecdot(self.weights, self.weights) >= 1

    def _resample(self) -> None:
        rows = np.flatnonzero(self._degenerate())
        if not len(rows):
            return
        weights = self.weights[rows]
        chosen = ancestors(self.rng[rows], weights, self.resampling)
        flat = self.ensemble.reshape(-1, self.problem.size)
        copies = np.take(flat, chosen + self.members * rows[:, None], axis=0)
        if self.bandwidth:
            copies += self._jitter(rows, weights, chosen)
        self.ensemble[rows] = copies
        self.weights[rows], self._log_weights[rows] = 1 / self.members, -np.log(self.members)

    def _jitter(self, rows: Array, weights: Array, chosen: Array) -> Array:
        if self.unbiased:
            weights = weights / np.vecdot(weights, 1 - weights).clip(1e-16)[:, None]
        root = weighted_anomalies(self.ensemble[rows], self.mean[rows], weights)  # (2.8)
        if self.members > self.problem.size:
            root = covariance_root(root.mT @ root)
        draws = self.rng[rows].standard_normal((len(rows), self.members, root.shape[1]))
        if self.jitter == "duplicates":
            differs = np.ones((len(rows), self.members + 1), bool)
            differs[:, 1:-1] = chosen[:, 1:] != chosen[:, :-1]
            draws[differs[:, :-1] & differs[:, 1:]] = 0
        return draws @ (self.bandwidth * root)
