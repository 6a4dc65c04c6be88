import numpy as np

from filterbench import Unsuitable


class GuidedPF:
    """Particle filter with the optimal proposal, for noise that is added at the end of a cycle."""

    def __init__(self, problem, rng, members=500):
        self.problem, self.rng, self.N = problem, rng, members
        self.Q = problem.Q
        if not self.Q.any():
            raise Unsuitable("the proposal needs model noise")
        if not np.allclose(problem.noise_along(problem.initial_mean), self.Q):
            raise Unsuitable("the noise is not additive over a cycle")
        values, vectors = np.linalg.eigh(self.Q)
        self.sqrtQ = vectors * np.sqrt(np.maximum(values, 0))
        self.ensemble = problem.sample_initial(rng, members)
        self.weights = np.full(members, 1 / members)

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        if 1 / np.square(self.weights).sum() < 0.6 * self.N:
            counts = self.rng.multinomial(self.N, self.weights)
            self.ensemble = np.repeat(self.ensemble, counts, axis=0)
            self.weights = np.full(self.N, 1 / self.N)
        self.drift = self.problem.step(self.ensemble)
        self.ensemble = self.drift + self.rng.standard_normal(self.drift.shape) @ self.sqrtQ.T

    def update(self, y):
        H, R = self.problem.H, self.problem.R
        Sinv = np.linalg.inv(H @ self.Q @ H.T + R)
        v = y - self.drift @ H.T
        loglik = -0.5 * np.sum(v @ Sinv * v, axis=1)
        w = self.weights * np.exp(loglik - loglik.max())
        self.weights = w / w.sum()
        # conditioning each forecast on a perturbed observation samples the proposal exactly
        noisy = self.rng.multivariate_normal(y, R, self.N)
        self.ensemble = self.ensemble + (noisy - self.ensemble @ H.T) @ Sinv @ H @ self.Q
