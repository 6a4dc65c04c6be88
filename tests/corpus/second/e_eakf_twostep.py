"""Anderson's (2003) two-step ensemble adjustment filter: scalar increments, then regression."""

import numpy as np

import filterbench


class TwoStepEAKF:
    def __init__(self, problem, rng, ens_size=20, cutoff=6.0, inf_variance=1.04):
        # cutoff is the half-width of the taper; it is not used on a model without a grid.
        self.problem = problem
        self.rng = rng
        self.cutoff = cutoff
        self.inf_variance = inf_variance
        self.ensemble = problem.sample_initial(rng, ens_size)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    @staticmethod
    def obs_increment(prior, value, error_variance):
        prior_mean = prior.mean()
        prior_var = prior.var(ddof=1)
        post_var = 1.0 / (1.0 / prior_var + 1.0 / error_variance)
        post_mean = post_var * (prior_mean / prior_var + value / error_variance)
        shrink = np.sqrt(post_var / prior_var)
        return post_mean + shrink * (prior - prior_mean) - prior

    @staticmethod
    def regression(targets, prior):
        deviation = prior - prior.mean()
        return deviation @ (targets - targets.mean(axis=0)) / (deviation @ deviation)

    def cov_factors(self, num_obs):
        pb = self.problem
        try:
            state_loc, obs_loc = pb.positions, pb.observation_positions
        except filterbench.Unsuitable:
            return np.ones((num_obs, pb.size)), np.ones((num_obs, num_obs))
        to_state = pb.taper(pb.distances(obs_loc, state_loc), self.cutoff)
        to_obs = pb.taper(pb.distances(obs_loc, obs_loc), self.cutoff)
        return to_state, to_obs

    def update(self, observation):
        R = self.problem.R
        if np.count_nonzero(R - np.diag(np.diag(R))):
            raise filterbench.Unsuitable("serial assimilation needs uncorrelated errors")

        centre = self.mean
        state = centre + np.sqrt(self.inf_variance) * (self.ensemble - centre)
        obs_ens = np.array(self.problem.observe(state))
        to_state, to_obs = self.cov_factors(len(observation))

        for i, value in enumerate(observation):
            prior = obs_ens[:, i].copy()
            increment = self.obs_increment(prior, value, R[i, i])
            state += np.outer(increment, to_state[i] * self.regression(state, prior))
            obs_ens += np.outer(increment, to_obs[i] * self.regression(obs_ens, prior))

        self.ensemble = state
