import numpy as np


def normalised(logs):
    w = np.exp(logs - np.max(logs))
    return w / np.sum(w)


class AuxiliaryPF:
    """Auxiliary particle filter (Pitt and Shephard 1999).

    The look-ahead density is widened by the model noise, to keep the second-stage weights tame.
    """

    def __init__(self, problem, rng, particles=1200):
        self.model, self.rng, self.count = problem, rng, particles
        self.ensemble = problem.sample_initial(rng, particles)
        self.weights = normalised(np.zeros(particles))

    @property
    def mean(self):
        return self.ensemble.T.dot(self.weights)

    def predict(self):
        self.parents = self.ensemble
        self.ensemble = self.model.forecast(self.parents, self.rng)

    def log_density(self, y, states, spread):
        r = y - self.model.observe(states)
        return -0.5 * np.sum(r * np.linalg.solve(spread, r.T).T, axis=1)

    def update(self, y):
        R = self.model.R
        J = self.model.observation_jacobian(self.mean)
        wide = R + 2 * J @ self.model.Q @ J.T
        ahead = self.log_density(y, self.model.step(self.parents), wide)
        first = normalised(np.log(self.weights + 1e-300) + ahead)
        picks = self.rng.choice(self.count, size=self.count, p=first)
        self.ensemble = self.model.forecast(self.parents[picks], self.rng)
        self.weights = normalised(self.log_density(y, self.ensemble, R) - ahead[picks])
