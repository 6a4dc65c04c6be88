"""All-at-once square-root ensemble filter with the modified gain of Andrews (1968)."""

from __future__ import annotations

import numpy as np
from numpy.linalg import cholesky, inv


class AndrewsSquareRoot:
    """The state is a mean and scaled perturbations Z, with covariance Z.T @ Z."""

    def __init__(self, problem, rng, ensemble_size: int = 60):
        self.model = problem
        self.random = rng
        self.scale = np.sqrt(ensemble_size - 1)
        self.diagnostics: dict[str, float] = {}
        self.store(problem.sample_initial(rng, ensemble_size))

    def store(self, states: np.ndarray) -> None:
        self.mean = states.mean(axis=0)
        self.covariance_root = (states - self.mean) / self.scale

    def states(self) -> np.ndarray:
        return self.mean + self.scale * self.covariance_root

    def predict(self) -> None:
        advanced = self.model.forecast(self.states(), self.random)
        self.store(advanced)

    def update(self, measurement: np.ndarray) -> None:
        Z = self.covariance_root
        outputs = self.model.observe(self.states())
        expected = outputs.mean(axis=0)
        V = (outputs - expected) / self.scale

        cross = Z.T @ V
        root_r = cholesky(self.model.R)
        root_s = cholesky(V.T @ V + self.model.R)
        whitened = inv(root_s) @ (measurement - expected)
        half_gain = cross @ inv(root_s).T
        reduced_gain = half_gain @ inv(root_s + root_r)

        self.mean = self.mean + half_gain @ whitened
        self.covariance_root = Z - V @ reduced_gain.T
        self.diagnostics = {"nis": float(whitened @ whitened) / len(measurement)}
