from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class RelaxedEnKF:
    """Stochastic EnKF solved in ensemble space, with relaxation to prior perturbations.

    ``relax`` is the share of the prior perturbations that is kept (Zhang et al. 2004).
    """

    problem: Any
    rng: np.random.Generator
    members: int = 40
    relax: float = 0.25
    ensemble: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.ensemble = self.problem.sample_initial(self.rng, self.members)

    @property
    def mean(self) -> np.ndarray:
        return np.mean(self.ensemble, axis=0)

    def predict(self) -> None:
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation: np.ndarray) -> None:
        m = self.members
        prior = self.ensemble - self.mean
        hx = self.problem.observe(self.ensemble)
        y_pert = hx - hx.mean(axis=0)

        noise = self.rng.multivariate_normal(np.zeros(len(observation)), self.problem.R, size=m)
        noise -= noise.mean(axis=0)
        departures = observation + noise - hx

        # Woodbury identity: K = X' [(m - 1) I + Y R^-1 Y']^-1 Y R^-1
        y_rinv = y_pert @ np.linalg.inv(self.problem.R)
        hessian = (m - 1) * np.eye(m) + y_rinv @ y_pert.T
        coefficients = np.linalg.solve(hessian, y_rinv @ departures.T)
        analysis = self.ensemble + coefficients.T @ prior

        centre = analysis.mean(axis=0)
        posterior = analysis - centre
        self.ensemble = centre + (1 - self.relax) * posterior + self.relax * prior
