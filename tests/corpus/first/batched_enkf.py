"""A perturbed-observation EnKF that carries all replicates at once."""

import numpy as np


def transposed(a):
    return np.swapaxes(a, -1, -2)


class BatchedEnKF:
    batched = True

    def __init__(self, problem, rng, members=64, prior_inflation=1.0):
        self.problem = problem
        self.rng = rng
        self.members = members
        self.prior_inflation = prior_inflation
        self.ensemble = problem.sample_initial(rng, members)  # (replicates, N, n)

    @property
    def mean(self):
        return self.ensemble.mean(axis=-2)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        centre = self.mean[..., None, :]
        dx = self.prior_inflation * (self.ensemble - centre)
        prior = centre + dx
        predicted = self.problem.observe(prior)
        dy = predicted - predicted.mean(axis=-2, keepdims=True)

        R = self.problem.R
        cyx = transposed(dy) @ dx / (self.members - 1)
        cyy = transposed(dy) @ dy / (self.members - 1)
        gain_t = np.linalg.solve(cyy + R, cyx)

        # The noise goes on the predicted observations, not on the measured ones.
        noise = self.rng.standard_normal(predicted.shape) @ transposed(np.linalg.cholesky(R))
        misfit = observation[..., None, :] - (predicted + noise)
        self.ensemble = prior + misfit @ gain_t
