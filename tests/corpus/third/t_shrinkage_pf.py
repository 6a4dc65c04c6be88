import numpy as np
from scipy.special import softmax


def residual_resample(w, rng):
    n = len(w)
    copies = np.floor(n * w).astype(int)
    left = n - copies.sum()
    if left:
        rest = n * w - copies
        copies += rng.multinomial(left, rest / rest.sum())
    return np.repeat(np.arange(n), copies)


class ShrinkagePF:
    """Particle filter with Liu and West's kernel, which keeps the first two moments."""

    def __init__(self, problem, rng, members=800, discount=0.95):
        self.problem, self.rng = problem, rng
        self.a = (3 * discount - 1) / (2 * discount)
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, y):
        x = self.ensemble
        e = y - self.problem.observe(x)
        w = softmax(-0.5 * np.einsum("ij,ji->i", e, np.linalg.solve(self.problem.R, e.T)))
        m = w @ x
        V = np.atleast_2d(np.cov(x.T, aweights=w, ddof=0))
        centres = self.a * x[residual_resample(w, self.rng)] + (1 - self.a) * m
        kicks = self.rng.multivariate_normal(np.zeros_like(m), V, len(x))
        self.ensemble = centres + np.sqrt(1 - self.a**2) * kicks
