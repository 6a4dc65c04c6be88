import numpy as np
from scipy.linalg import helmert, solve_triangular, svd
from scipy.stats import ortho_group


class SvdETKF:
    """ETKF from the thin SVD of the scaled observation anomalies, with random rotations."""

    def __init__(self, problem, rng, members=24, inflation=1.02, rotate=True):
        self.p, self.rng, self.N, self.infl, self.rotate = problem, rng, members, inflation, rotate
        self.ensemble = problem.sample_initial(rng, members)

    mean = property(lambda self: self.ensemble.mean(0))

    def predict(self):
        self.ensemble = self.p.forecast(self.ensemble, self.rng)

    def update(self, y):
        N, mu = self.N, self.mean
        A = self.ensemble - mu
        Eo = self.p.observe(self.ensemble)
        yb = Eo.mean(0)
        L = np.linalg.cholesky(self.p.R) * np.sqrt(N - 1)
        S = solve_triangular(L, (Eo - yb).T, lower=True).T
        d = solve_triangular(L, y - yb, lower=True)
        U, s, Vt = svd(S, full_matrices=False)
        w = U @ (s / (1 + s**2) * (Vt @ d))
        Aa = A + (U * ((1 + s**2) ** -0.5 - 1)) @ (U.T @ A)
        if self.rotate:
            B = helmert(N)  # orthonormal rows, all orthogonal to the vector of ones
            Aa = B.T @ ortho_group.rvs(N - 1, random_state=self.rng) @ B @ Aa
        self.ensemble = mu + w @ A + self.infl * Aa
