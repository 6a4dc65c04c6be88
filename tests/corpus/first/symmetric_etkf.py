"""Ensemble transform Kalman filter with the symmetric square root."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class SymmetricETKF:
    problem: Any
    rng: np.random.Generator
    members: int = 30
    inflation: float = 1.0
    ensemble: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.ensemble = self.problem.sample_initial(self.rng, self.members)

    @property
    def mean(self) -> np.ndarray:
        return self.ensemble.mean(axis=0)

    def predict(self) -> None:
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation: np.ndarray) -> None:
        dof = self.members - 1
        x_mean = self.mean
        x_anom = self.ensemble - x_mean
        y_ens = self.problem.observe(self.ensemble)
        y_mean = y_ens.mean(axis=0)
        y_anom = y_ens - y_mean

        y_rinv = np.linalg.solve(self.problem.R, y_anom.T).T
        values, vectors = np.linalg.eigh(dof * np.eye(self.members) + y_rinv @ y_anom.T)
        weights = (vectors / values) @ (vectors.T @ (y_rinv @ (observation - y_mean)))
        transform = (vectors * np.sqrt(dof / values)) @ vectors.T

        self.ensemble = x_mean + weights @ x_anom + self.inflation * (transform @ x_anom)
