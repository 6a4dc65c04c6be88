"""The unscented Kalman filter for additive noise (Julier and Uhlmann; Wan and van der Merwe).

The mean and 2n points at ±√(n + λ) standard deviations, λ = α²(n + κ) − n, stand in for the law.
They are drawn again before the analysis, so that they carry the model noise too.
"""

from dataclasses import dataclass

import numpy as np

from filterbench.filters.numerics.decompositions import covariance_root, symmetrised, whitener
from filterbench.filters.protocol import Filter
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class UKF(Filter):
    alpha: Positive = 1.0
    beta: float = 2.0
    kappa: float = 0.0
    inflation: Positive = 1.0

    accuracy = "exact"
    dense = True

    def __post_init__(self) -> None:
        size = self.problem.size
        self._reach = self.alpha**2 * (size + self.kappa)  # n + λ
        if self._reach <= 0:
            raise ValueError(f"kappa must exceed {-size}, minus the size of the state")
        self._mean_weights = np.full(2 * size + 1, 1 / (2 * self._reach))
        self._mean_weights[0] = 1 - size / self._reach
        self._weights = self._mean_weights[:, None].copy()
        self._weights[0] += 1 - self.alpha**2 + self.beta
        self.mean = self.problem.initial_mean
        self.covariance = np.tile(self.problem.initial_covariance, (len(self.mean), 1, 1))

    def _offsets(self) -> Array:
        root = np.sqrt(self._reach) * covariance_root(self.covariance)
        return np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)

    def _centred(self, points: Array) -> tuple[Array, Array]:
        mean = self._mean_weights @ points
        return mean, points - mean[:, None]

    def predict(self) -> None:
        count, steps, noise = self.problem.system.legs
        self.problem.evaluations += len(self.mean) * len(self._weights)
        for _ in range(count):
            points = self.problem.model.advance(self.mean[:, None] + self._offsets(), steps)
            self.mean, offsets = self._centred(points)
            self.covariance = offsets.mT @ (self._weights * offsets) + noise.matrix

    def update(self, observation: Array) -> None:
        offsets, noise = self._offsets(), self.problem.R
        expected, observed = self._centred(self.problem.observe(self.mean[:, None] + offsets))
        weighted = (self._weights * observed).mT
        inverse_root = whitener(weighted @ observed + noise)
        gain = (inverse_root @ (weighted @ offsets)).mT @ inverse_root
        self.mean = self.mean + apply_matrix(gain, observation - expected)
        left = offsets - observed @ gain.mT  # Joseph's form of P − KSKᵀ
        analysis = left.mT @ (self._weights * left) + gain @ noise @ gain.mT
        self.covariance = self.inflation**2 * symmetrised(analysis)
