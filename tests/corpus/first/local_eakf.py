"""Anderson's (2003) two-step ensemble adjustment filter, with localised regression."""

import math

import numpy as np

from filterbench import Unsuitable


def observation_increments(prior, value, error_variance):
    """Shift and contract a scalar ensemble onto its Gaussian posterior."""
    prior_mean = prior.mean()
    prior_variance = prior.var(ddof=1)
    post_variance = 1.0 / (1.0 / prior_variance + 1.0 / error_variance)
    post_mean = post_variance * (prior_mean / prior_variance + value / error_variance)
    contraction = math.sqrt(post_variance / prior_variance)
    return post_mean + contraction * (prior - prior_mean) - prior


def regression(targets, prior):
    """Least-squares slope of each column of `targets` on `prior`."""
    deviations = prior - prior.mean()
    return deviations @ (targets - targets.mean(axis=0)) / (deviations @ deviations)


class LocalEAKF:
    def __init__(self, problem, rng, members=20, halfwidth=5.0, prior_inflation=1.03):
        self.problem = problem
        self.rng = rng
        self.halfwidth = halfwidth
        self.prior_inflation = prior_inflation
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def localisation(self, count):
        """Weights from each observation to the state, and to the other observations."""
        problem = self.problem
        if self.halfwidth is None:
            return np.ones((count, problem.size)), np.ones((count, count))
        sites = problem.observation_positions
        to_state = problem.taper(problem.distances(sites, problem.positions), self.halfwidth)
        to_obs = problem.taper(problem.distances(sites, sites), self.halfwidth)
        return to_state, to_obs

    def update(self, observation):
        R = self.problem.R
        variances = np.diag(R)
        if np.count_nonzero(R - np.diag(variances)):
            raise Unsuitable("serial assimilation needs independent observation errors")

        to_state, to_obs = self.localisation(len(observation))
        states = self.mean + self.prior_inflation * (self.ensemble - self.mean)
        predicted = np.array(self.problem.observe(states))

        for j, value in enumerate(observation):
            prior = predicted[:, j].copy()
            increments = observation_increments(prior, value, variances[j])
            states += np.outer(increments, to_state[j] * regression(states, prior))
            predicted += np.outer(increments, to_obs[j] * regression(predicted, prior))
        self.ensemble = states
