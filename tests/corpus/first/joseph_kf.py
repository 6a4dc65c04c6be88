"""Linear Kalman filter with the Joseph-stabilised covariance update."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve


@dataclass
class JosephKF:
    """Kalman filter that also reports the normalised innovation squared (NIS)."""

    problem: Any
    rng: np.random.Generator
    symmetrize: bool = True
    diagnostics: dict = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._transition = self.problem.F
        self._state = np.array(self.problem.initial_mean)
        self._cov = np.array(self.problem.initial_covariance)

    @property
    def mean(self) -> np.ndarray:
        return self._state

    @property
    def covariance(self) -> np.ndarray:
        return self._cov

    def predict(self) -> None:
        phi = self._transition
        self._state = self.problem.step(self._state)
        self._cov = np.einsum("ij,jk,lk->il", phi, self._cov, phi) + self.problem.Q

    def update(self, observation: np.ndarray) -> None:
        obs_matrix = self.problem.H
        obs_cov = self.problem.R
        innovation = observation - obs_matrix @ self._state
        factor = cho_factor(obs_matrix @ self._cov @ obs_matrix.T + obs_cov)
        gain = cho_solve(factor, obs_matrix @ self._cov).T

        self._state = self._state + gain @ innovation
        reduction = np.identity(self.problem.size) - gain @ obs_matrix
        self._cov = reduction @ self._cov @ reduction.T + gain @ obs_cov @ gain.T
        if self.symmetrize:
            self._cov = 0.5 * (self._cov + self._cov.T)
        self.diagnostics = {"nis": float(innovation @ cho_solve(factor, innovation))}
