from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class FadingEKF:
    """Extended Kalman filter that divides the forecast covariance by `forgetting`.

    Only the point estimate is public.
    """

    problem: Any
    rng: np.random.Generator
    forgetting: float = 0.97

    def __post_init__(self) -> None:
        self.mean = np.array(self.problem.initial_mean)
        self._cov = np.array(self.problem.initial_covariance)

    def predict(self) -> None:
        start = self.mean
        self.mean = self.problem.step(start)
        tangent = self.problem.jacobian(start)
        carried = tangent @ self._cov @ tangent.T + self.problem.noise_along(start)
        self._cov = carried / self.forgetting

    def update(self, observation: np.ndarray) -> None:
        design = self.problem.observation_jacobian(self.mean)
        noise = self.problem.R
        residual = observation - self.problem.observe(self.mean)
        gain = np.linalg.solve(design @ self._cov @ design.T + noise, design @ self._cov).T
        keep = np.identity(self.problem.size) - gain @ design
        self.mean = self.mean + gain @ residual
        self._cov = keep @ self._cov @ keep.T + gain @ noise @ gain.T
