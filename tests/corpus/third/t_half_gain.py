import numpy as np


class HalfGain:
    """Deterministic EnKF of Sakov and Oke (2008)."""

    def __init__(self, problem, rng, members=30, inflation=1.01):
        self.problem, self.rng, self.inflation = problem, rng, inflation
        self._split(problem.sample_initial(rng, members))

    def _split(self, E):
        self.mean = E.mean(axis=0)
        self.A = E - self.mean

    @property
    def ensemble(self):
        return self.mean + self.A

    def predict(self):
        self._split(self.problem.forecast(self.ensemble, self.rng))

    def update(self, y):
        HE = self.problem.observe(self.ensemble)
        HA = HE - HE.mean(axis=0)
        m = len(HE)
        Kt = np.linalg.solve(HA.T @ HA / (m - 1) + self.problem.R, HA.T @ self.A / (m - 1))
        self.mean = self.mean + (y - HE.mean(axis=0)) @ Kt
        self.A = self.inflation * (self.A - 0.5 * HA @ Kt)
