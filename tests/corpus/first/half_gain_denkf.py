import numpy as np


class DEnKF:
    """Sakov and Oke (2008). The half gain leaves a little more spread than the Kalman filter."""

    accuracy = "approximate"

    def __init__(self, problem, rng, members=40, inflation=1.01):
        self.p, self.rng, self.inflation = problem, rng, inflation
        self._split(problem.sample_initial(rng, members))

    def _split(self, E):
        self.mean = E.mean(0)
        self.A = E - self.mean

    @property
    def ensemble(self):
        return self.mean + self.A

    def predict(self):
        self._split(self.p.forecast(self.ensemble, self.rng))

    def update(self, y):
        HE = self.p.observe(self.ensemble)
        Hx = HE.mean(0)
        HA = HE - Hx
        m = len(HA)
        Kt = np.linalg.solve(HA.T @ HA / (m - 1) + self.p.R, HA.T @ self.A / (m - 1))
        self.mean = self.mean + (y - Hx) @ Kt
        self.A = self.inflation * (self.A - 0.5 * HA @ Kt)
