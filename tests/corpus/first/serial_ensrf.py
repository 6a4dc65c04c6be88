# Serial ensemble square-root filter, after Whitaker and Hamill (2002).
import numpy as np


class SerialEnSRF:
    def __init__(self, problem, rng, members=40, inflation=1.0):
        self.problem = problem
        self.rng = rng
        self.inflation = inflation
        self.ensemble = problem.sample_initial(rng, members)
        self.mean = self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)
        self.mean = np.mean(self.ensemble, axis=0)

    def update(self, obs):
        nens, nx = self.ensemble.shape

        # rotate to the eigenvectors of R, where the errors are independent
        oberrvar, V = np.linalg.eigh(self.problem.R)
        obs = obs @ V
        hx = self.problem.observe(self.ensemble) @ V

        # the observation priors ride along at the end of the state vector
        z = np.hstack([self.ensemble, hx])
        zmean = z.mean(axis=0)
        zprime = z - zmean

        for k in range(len(obs)):
            r = oberrvar[k]
            hxprime = zprime[:, nx + k].copy()
            hpbht = hxprime @ hxprime / (nens - 1)
            kfgain = zprime.T @ hxprime / (nens - 1) / (hpbht + r)
            gainfact = 1.0 / (1.0 + np.sqrt(r / (hpbht + r)))
            zmean = zmean + kfgain * (obs[k] - zmean[nx + k])
            zprime = zprime - gainfact * np.outer(hxprime, kfgain)

        self.mean = zmean[:nx]
        self.ensemble = self.mean + self.inflation * zprime[:, :nx]
