"""Serial square-root filter. The observation priors are carried in an augmented state."""

import numpy as np

import filterbench


class SerialEnSRF:
    def __init__(self, problem, rng, nens=30, halfwidth=None, covinflate=1.0):
        self.problem, self.rng = problem, rng
        self.nens, self.halfwidth, self.covinflate = nens, halfwidth, covinflate
        self.ensemble = problem.sample_initial(rng, nens)

    @property
    def mean(self):
        return np.mean(self.ensemble, axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def localisation(self, nobs):
        pb = self.problem
        if self.halfwidth is None:
            return np.ones((nobs, pb.size + nobs))
        places = np.vstack([pb.positions, pb.observation_positions])
        return pb.taper(pb.distances(pb.observation_positions, places), self.halfwidth)

    def update(self, obs):
        n, R = self.problem.size, self.problem.R
        if np.count_nonzero(R - np.diag(np.diag(R))):
            raise filterbench.Unsuitable("serial processing needs uncorrelated errors")
        joint = np.hstack([self.ensemble, self.problem.observe(self.ensemble)])
        xmean = joint.mean(axis=0)
        xprime = joint - xmean
        covlocal = self.localisation(len(obs))
        for nob, ob in enumerate(obs):
            oberrvar = R[nob, nob]
            hxprime = xprime[:, n + nob].copy()
            hpbht = hxprime @ hxprime / (self.nens - 1)
            pbht = hxprime @ xprime / (self.nens - 1)
            kfgain = covlocal[nob] * pbht / (hpbht + oberrvar)
            gainfact = 1.0 / (1.0 + np.sqrt(oberrvar / (hpbht + oberrvar)))
            xmean = xmean + kfgain * (ob - xmean[n + nob])
            xprime = xprime - gainfact * np.outer(hxprime, kfgain)
        self.ensemble = xmean[:n] + self.covinflate * xprime[:, :n]
