import numpy as np

# the reciprocals sum to one
SCHEDULE = (28 / 3, 7.0, 4.0, 2.0)


class MDAEnKF:
    """EnKF with multiple data assimilation (Emerick and Reynolds 2012)."""

    def __init__(self, problem, rng, realisations=80):
        self.case, self.rng = problem, rng
        self.ensemble = problem.sample_initial(rng, realisations)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.case.forecast(self.ensemble, self.rng)

    def update(self, d_obs):
        M, Cd = self.ensemble, self.case.R
        Ne = M.shape[0]
        root = np.linalg.cholesky(Cd)
        for a in SCHEDULE:
            D = self.case.observe(M)
            dM, dD = M - M.mean(axis=0), D - D.mean(axis=0)
            Cmd = np.einsum("ei,ej->ij", dM, dD) / (Ne - 1)
            Cdd = np.einsum("ei,ej->ij", dD, dD) / (Ne - 1)
            d_uc = d_obs + np.sqrt(a) * self.rng.normal(size=D.shape) @ root.T
            M = M + (Cmd @ np.linalg.solve(Cdd + a * Cd, (d_uc - D).T)).T
        self.ensemble = M
