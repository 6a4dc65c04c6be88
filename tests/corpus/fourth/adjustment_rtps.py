"""Two-step ensemble adjustment filter, with relaxation to the prior spread."""

import numpy as np


def obs_increments(prior, value, error_var):
    prior_mean, prior_var = prior.mean(), prior.var(ddof=1)
    post_var = 1.0 / (1.0 / prior_var + 1.0 / error_var)
    post_mean = post_var * (prior_mean / prior_var + value / error_var)
    return post_mean + np.sqrt(post_var / prior_var) * (prior - prior_mean) - prior


def regress(targets, prior, increments):
    deviations = prior - prior.mean()
    slope = deviations @ (targets - targets.mean(axis=0)) / (deviations @ deviations)
    return np.outer(increments, slope)


class AdjustmentFilter:
    def __init__(self, problem, rng, ens_size=30, rtps=0.1):
        self.problem, self.rng, self.rtps = problem, rng, rtps
        self.ensemble = problem.sample_initial(rng, ens_size)
        self.mean = self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)
        self.mean = self.ensemble.mean(axis=0)

    def update(self, observation):
        # In the eigenvectors of R the errors are independent.
        error_vars, basis = np.linalg.eigh(self.problem.R)
        values = observation @ basis
        priors = self.problem.observe(self.ensemble) @ basis
        state = self.ensemble.copy()
        spread_before = state.std(axis=0, ddof=1)
        for i, value in enumerate(values):
            prior = priors[:, i].copy()
            if prior.var() == 0:
                continue
            increments = obs_increments(prior, value, error_vars[i])
            state += regress(state, prior, increments)
            priors += regress(priors, prior, increments)
        self.mean = state.mean(axis=0)
        spread_after = np.maximum(state.std(axis=0, ddof=1), 1e-300)
        factor = 1 + self.rtps * (spread_before - spread_after) / spread_after
        self.ensemble = self.mean + factor * (state - self.mean)
