"""The unscented Kalman filter for additive noise (Julier and Uhlmann; Wan and van der Merwe).

The mean and 2n points at ±√(n + λ) standard deviations, λ = α²(n + κ) − n, stand in for the law.
They are drawn again before the analysis, so that they carry the model noise too.
"""

from dataclasses import dataclass

import numpy as np

from filterbench.filters.kalman.extended import CovarianceFilter
from filterbench.filters.kalman.forms import Rooted, Whole, initial_form, needs_root
from filterbench.filters.numerics.conditioning import conditioned, watched_whitener
from filterbench.filters.numerics.decompositions import (
    covariance_root,
    symmetrised,
    triangular,
)
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class UKF(CovarianceFilter):
    alpha: Positive = 1.0
    beta: float = 2.0
    kappa: float = 0.0
    inflation: Positive = 1.0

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
        # Taken about a point this far from the centre towards the mean, the outer points alone
        # have the whole covariance. If there is no such point, that can be indefinite.
        outer = size / self._reach
        room = 1 + outer * (self.beta - self.alpha**2)
        self._pivot = (1 - np.sqrt(room)) / outer if room >= 0 else None
        rooted = self._pivot is not None and needs_root(self.problem)
        self.form = initial_form(self.problem, self.mean.shape[:1], rooted)

    def _offsets(self) -> Array:
        form = self.form
        root = np.sqrt(self._reach) * (
            covariance_root(form.matrix) if form.root is None else form.root
        )
        return np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)

    def _centred(self, points: Array, angles: Angles) -> tuple[Array, Array]:
        points = angles.nearest(points, points[:, :1])
        mean = self._mean_weights @ points
        return mean, points - mean[:, None]

    def _rows(self, offsets: Array) -> Array:
        """A root of the covariance of points, from their offsets about their mean."""
        assert self._pivot is not None
        return (offsets[:, 1:] - (1 - self._pivot) * offsets[:, :1]) / np.sqrt(2 * self._reach)

    def predict(self) -> None:
        self.problem.evaluations += len(self.mean) * len(self._weights)
        for model, steps, noise in self.problem.transition.legs:
            points = model.advance(self.mean[:, None] + self._offsets(), steps)
            self.mean, offsets = self._centred(points, self.problem.system.angles)
            if isinstance(self.form, Rooted):
                self.form.root = triangular(self._rows(offsets), noise.root)
            else:
                self.form.matrix = offsets.mT @ (self._weights * offsets) + noise.matrix

    def update(self, observation: Array) -> None:
        offsets = self._offsets()
        observed = self.problem.observe(self.mean[:, None] + offsets)
        expected, observed = self._centred(observed, self.problem.sensor.angles)
        if isinstance(self.form, Rooted):
            gain, root = self._by_roots(offsets, observed)
            self.form.root = triangular(root)
        else:
            gain, self.form = self._whole(offsets, observed)
        innovation = self.problem.observation_difference(observation, expected)
        self.mean = self.mean + apply_matrix(gain, innovation)
        self.form.inflate(self.inflation)

    def _by_roots(self, offsets: Array, observed: Array) -> tuple[Array, Array]:
        noise = self.problem.observation_noise
        return conditioned(self._rows(offsets), self._rows(observed), noise.root)[:2]

    def _whole(self, offsets: Array, observed: Array) -> tuple[Array, Whole]:
        weighted, noise = (self._weights * observed).mT, self.problem.R
        inverse_root, hard = watched_whitener(weighted @ observed + noise)
        gain = (inverse_root @ (weighted @ offsets)).mT @ inverse_root
        if self._pivot is not None and hard.any():
            gain[hard] = self._by_roots(offsets[hard], observed[hard])[0]
        left = offsets - observed @ gain.mT  # Joseph's form of P − KSKᵀ
        analysis = left.mT @ (self._weights * left) + gain @ noise @ gain.mT
        return gain, Whole(symmetrised(analysis))
