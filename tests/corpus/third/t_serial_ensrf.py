import numpy as np


class SerialEnSRF:
    """Whitaker and Hamill's serial filter on the state augmented with whitened observations."""

    def __init__(self, problem, rng, members=35, prior_inflation=1.0):
        self.pr, self.rng, self.rho = problem, rng, prior_inflation
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(0)

    def predict(self):
        self.ensemble = self.pr.forecast(self.ensemble, self.rng)

    def update(self, y):
        N, n = self.ensemble.shape
        E = self.mean + self.rho * (self.ensemble - self.mean)
        lam, V = np.linalg.eigh(self.pr.R)
        W = V / np.sqrt(lam)
        Z = np.c_[E, self.pr.observe(E) @ W]
        zm = Z.mean(0)
        Z = Z - zm
        for j, yj in enumerate(y @ W, start=n):
            hz = Z[:, j].copy()
            s = hz @ hz / (N - 1) + 1
            k = hz @ Z / (N - 1) / s
            zm = zm + k * (yj - zm[j])
            Z -= np.outer(hz, k) / (1 + s**-0.5)
        self.ensemble = (zm + Z)[:, :n]
