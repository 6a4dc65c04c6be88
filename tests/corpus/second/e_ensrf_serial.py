import math

import numpy as np


class SerialEnSRF:
    """Whitaker and Hamill's (2002) square-root filter.

    Correlated errors are handled by turning the observations into the eigenbasis of R.
    """

    def __init__(self, problem, rng, members=25, prior_inflation=1.01):
        self.problem, self.rng = problem, rng
        self.prior_inflation = prior_inflation
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        dof = len(self.ensemble) - 1
        xm = self.mean
        xp = (self.ensemble - xm) * self.prior_inflation

        variances, basis = np.linalg.eigh(self.problem.R)
        obs = observation @ basis
        hx = self.problem.observe(xm + xp) @ basis
        ym = hx.mean(axis=0)
        yp = hx - ym

        for j, r in enumerate(variances):
            h = yp[:, j].copy()
            total = h @ h / dof + r
            kx = h @ xp / (dof * total)
            ky = h @ yp / (dof * total)
            reduced = 1 / (1 + math.sqrt(r / total))
            innovation = obs[j] - ym[j]

            xm += kx * innovation
            ym += ky * innovation
            xp -= reduced * np.outer(h, kx)
            yp -= reduced * np.outer(h, ky)

        self.ensemble = xm + xp
