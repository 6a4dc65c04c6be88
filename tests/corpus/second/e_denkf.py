import numpy as np


class DEnKF:
    """Deterministic EnKF of Sakov and Oke (2008). `delta` is the inflation in excess of 1."""

    accuracy = "approximate"  # the analysis covariance is too large by K H P H' K' / 4

    def __init__(self, problem, rng, m=40, delta=0.01):
        self.problem, self.rng, self.m, self.delta = problem, rng, m, delta
        self.ensemble = problem.sample_initial(rng, m)

    @property
    def mean(self):
        return np.average(self.ensemble, axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, y):
        x = self.mean
        A = (self.ensemble - x).T
        HE = self.problem.observe(self.ensemble)
        Hx = HE.mean(axis=0)
        HA = (HE - Hx).T
        PHT = np.einsum("im,jm->ij", A, HA) / (self.m - 1)
        HPHT = np.einsum("im,jm->ij", HA, HA) / (self.m - 1)
        K = np.linalg.solve(HPHT + self.problem.R, PHT.T).T
        x = x + K @ (y - Hx)
        A = A - 0.5 * K @ HA
        self.ensemble = x + (1 + self.delta) * A.T
