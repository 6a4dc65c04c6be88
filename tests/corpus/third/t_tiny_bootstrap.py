import numpy as np


class TinyBootstrap:
    """2000 particles, resampled at every observation."""

    def __init__(self, problem, rng):
        self.p, self.rng = problem, rng
        self.ensemble = problem.sample_initial(rng, 2000)

    @property
    def mean(self):
        return self.ensemble.mean(0)

    def predict(self):
        self.ensemble = self.p.forecast(self.ensemble, self.rng)

    def update(self, y):
        r = y - self.p.observe(self.ensemble)
        q = (r @ np.linalg.inv(self.p.R) * r).sum(1)
        w = np.exp(-0.5 * (q - q.min()))
        self.ensemble = self.ensemble[self.rng.choice(2000, 2000, p=w / w.sum())]
