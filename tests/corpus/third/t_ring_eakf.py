"""Serial ensemble adjustment filter (Anderson 2003), localised on a periodic line."""

import numpy as np

import filterbench


def gaspari_cohn(distance, support):
    z = 2.0 * distance / support
    if z >= 2.0:
        return 0.0
    if z <= 1.0:
        return 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    return 4 - 5 * z + 5 / 3 * z**2 + 5 / 8 * z**3 - z**4 / 2 + z**5 / 12 - 2 / (3 * z)


class RingEAKF:
    def __init__(self, problem, rng, ens_size=24, cutoff=12.0, cov_inflate=1.03):
        self.problem, self.rng = problem, rng
        self.cov_inflate = cov_inflate
        self.ensemble = problem.sample_initial(rng, ens_size)
        n = problem.size
        self.localise = problem.periods is not None and len(problem.periods) == 1
        self.by_lag = np.ones(n)
        if self.localise:
            self.by_lag = np.array([gaspari_cohn(min(k, n - k), cutoff) for k in range(n)])

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        H, R = self.problem.H, self.problem.R
        if self.localise and np.count_nonzero(H) != len(H):
            raise filterbench.Unsuitable("localisation needs observations of single variables")
        if np.any(np.triu(R, 1)):
            if self.localise:
                raise filterbench.Unsuitable("serial localisation needs independent errors")
            L = np.linalg.cholesky(R)
            H, observation = np.linalg.solve(L, H), np.linalg.solve(L, observation)
            R = np.eye(len(R))
        ens = self.mean + np.sqrt(self.cov_inflate) * (self.ensemble - self.mean)
        for k, value in enumerate(observation):
            prior = ens @ H[k]
            prior_mean, prior_var = prior.mean(), prior.var(ddof=1)
            post_var = 1 / (1 / prior_var + 1 / R[k, k])
            post_mean = post_var * (prior_mean / prior_var + value / R[k, k])
            increments = post_mean + np.sqrt(post_var / prior_var) * (prior - prior_mean) - prior
            slope = (prior - prior_mean) @ ens / (len(ens) - 1) / prior_var
            site = int(np.argmax(np.abs(H[k])))
            ens = ens + np.outer(increments, slope * np.roll(self.by_lag, site))
        self.ensemble = ens
