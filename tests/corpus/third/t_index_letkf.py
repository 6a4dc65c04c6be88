import numpy as np

from filterbench import Unsuitable


class IndexLETKF:
    """LETKF (Hunt et al. 2007) for variables on a ring, with a truncated Gaussian weight.

    An observation sits at the index of the one variable that it depends on.
    """

    def __init__(self, problem, rng, members=20, loc_scale=5.0, rho=1.04):
        self.problem, self.rng = problem, rng
        self.loc_scale, self.rho = loc_scale, rho
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, yo):
        k, n = self.ensemble.shape
        xb = self.mean
        rows, sites = np.nonzero(self.problem.observation_jacobian(xb))
        if not np.array_equal(rows, np.arange(len(yo))):
            raise Unsuitable("only point observations can be localised")
        Xb = self.ensemble - xb
        Yb = self.problem.observe(self.ensemble)
        d = yo - Yb.mean(axis=0)
        Yb = Yb - Yb.mean(axis=0)
        R = self.problem.R
        out = np.empty((k, n))
        for i in range(n):
            gap = np.abs(sites - i)
            gap = np.minimum(gap, n - gap)
            near = np.flatnonzero(gap <= 3.5 * self.loc_scale)
            g = np.sqrt(np.exp(-0.5 * (gap[near] / self.loc_scale) ** 2))
            C = Yb[:, near] @ (np.outer(g, g) * np.linalg.inv(R[np.ix_(near, near)]))
            e, V = np.linalg.eigh((k - 1) / self.rho * np.eye(k) + C @ Yb[:, near].T)
            wa = (V / e) @ (V.T @ (C @ d[near]))
            Wa = (V * np.sqrt((k - 1) / e)) @ V.T
            out[:, i] = xb[i] + (Wa + wa) @ Xb[:, i]
        self.ensemble = out
