from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve


@dataclass
class Ekf:
    """Extended Kalman filter with Joseph's update."""

    problem: Any
    rng: Any
    verbose: bool = False
    mean: np.ndarray = field(init=False)
    covariance: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.mean = self.problem.initial_mean.copy()
        self.covariance = self.problem.initial_covariance.copy()
        self.diagnostics = {"nis": 0.0}

    def predict(self) -> None:
        jac = self.problem.jacobian(self.mean)
        noise = self.problem.noise_along(self.mean)
        self.mean = self.problem.step(self.mean)
        self.covariance = jac @ self.covariance @ jac.T + noise

    def update(self, observation: np.ndarray) -> None:
        pb, cov = self.problem, self.covariance
        h = pb.observation_jacobian(self.mean)
        residual = pb.observation_difference(observation, pb.observe(self.mean))
        factor = cho_factor(h @ cov @ h.T + pb.R)
        gain = cho_solve(factor, h @ cov).T
        keep = np.eye(pb.size) - gain @ h
        self.mean = self.mean + gain @ residual
        self.covariance = keep @ cov @ keep.T + gain @ pb.R @ gain.T
        self.diagnostics = {"nis": float(residual @ cho_solve(factor, residual))}
        if self.verbose:
            print(f"cycle {pb.cycle}: NIS {self.diagnostics['nis']:.2f}")
