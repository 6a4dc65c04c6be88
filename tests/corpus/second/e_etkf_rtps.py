"""Ensemble transform Kalman filter with relaxation to prior spread (Whitaker and Hamill 2012)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class RtpsETKF:
    """Holds the mean and the perturbations (n, k) separately.

    Parameters
    ----------
    nanals
        Number of ensemble members.
    rtps
        0 leaves the analysis spread alone, 1 restores the background spread.
    """

    def __init__(self, problem, rng: np.random.Generator, nanals: int = 32, rtps: float = 0.3):
        self._problem = problem
        self._rng = rng
        self._k = nanals
        self._rtps = rtps
        self._split(problem.sample_initial(rng, nanals))

    def _split(self, members: Array) -> None:
        self.mean = members.mean(axis=0)
        self._perts = (members - self.mean).T

    def _members(self) -> Array:
        return self.mean + self._perts.T

    @property
    def covariance_root(self) -> Array:
        return self._perts.T / np.sqrt(self._k - 1)

    def predict(self) -> None:
        self._split(self._problem.forecast(self._members(), self._rng))

    def update(self, observation: Array) -> None:
        hx = self._problem.observe(self._members())
        hx_mean = hx.mean(axis=0)
        hx_perts = (hx - hx_mean).T

        rinv_y = np.linalg.solve(self._problem.R, hx_perts)
        evals, evecs = np.linalg.eigh(hx_perts.T @ rinv_y + (self._k - 1) * np.eye(self._k))
        pa_tilde = (evecs / evals) @ evecs.T
        mean_weights = pa_tilde @ rinv_y.T @ (observation - hx_mean)
        transform = (evecs * np.sqrt((self._k - 1) / evals)) @ evecs.T

        background = self._perts
        self.mean = self.mean + background @ mean_weights
        self._perts = self._relax(background, background @ transform)

    def _relax(self, background: Array, analysis: Array) -> Array:
        sigma_b = background.std(axis=1, ddof=1)
        sigma_a = analysis.std(axis=1, ddof=1)
        factor = 1.0 + self._rtps * (sigma_b - sigma_a) / sigma_a
        return analysis * factor[:, np.newaxis]
