"""Regularised particle filter. The kernels are shrunk, so that jitter adds no variance."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Cloud:
    x: np.ndarray
    w: np.ndarray

    def centre(self):
        return self.w @ self.x

    def scatter(self):
        d = self.x - self.centre()
        return (d.T * self.w) @ d


class KernelPF:
    def __init__(self, problem, rng, num_particles=1000, ess_fraction=0.7):
        self.problem, self.rng, self.ess_fraction = problem, rng, ess_fraction
        x = problem.sample_initial(rng, num_particles)
        self.cloud = Cloud(x, np.full(num_particles, 1 / num_particles))

    ensemble = property(lambda self: self.cloud.x)
    weights = property(lambda self: self.cloud.w)
    mean = property(lambda self: self.cloud.centre())

    def predict(self):
        self.cloud = Cloud(self.problem.forecast(self.cloud.x, self.rng), self.cloud.w)

    def update(self, observation):
        with np.errstate(divide="ignore"):
            score = np.log(self.cloud.w)
        score += self.problem.log_likelihood(observation, self.cloud.x)
        w = np.exp(score - score.max())
        self.cloud = Cloud(self.cloud.x, w / w.sum())
        if 1 / np.sum(self.cloud.w**2) < self.ess_fraction * len(w):
            self.cloud = self.regularise(self.cloud)

    def regularise(self, cloud):
        N, n = cloud.x.shape
        h = (4 / (N * (n + 2))) ** (1 / (n + 4))
        a = np.sqrt(1 - h**2)
        chosen = cloud.x[self.rng.choice(N, N, p=cloud.w)]
        jitter = self.rng.multivariate_normal(np.zeros(n), cloud.scatter(), N)
        x = a * chosen + (1 - a) * cloud.centre() + h * jitter
        return Cloud(x, np.full(N, 1 / N))
