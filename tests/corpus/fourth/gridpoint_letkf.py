"""Local ETKF: one small analysis for each grid point."""

import numpy as np


def local_weights(Yb, Rinv, departure):
    k = Yb.shape[0]
    C = Yb @ Rinv
    eigval, eigvec = np.linalg.eigh((k - 1) * np.eye(k) + C @ Yb.T)
    Pa = (eigvec / eigval) @ eigvec.T
    Wa = (eigvec * np.sqrt((k - 1) / eigval)) @ eigvec.T
    wa = Pa @ (C @ departure)
    return Wa + wa[:, np.newaxis]


class LETKF:
    def __init__(self, problem, rng, members=20, halfwidth=4.0, prior_inflation=1.02):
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

    def update(self, yo):
        pb = self.problem
        xb = self.mean
        Xb = self.prior_inflation * (self.ensemble - xb)
        analysis = xb + Xb
        hx = pb.observe(analysis)
        yb = hx.mean(axis=0)
        dist = pb.distances(pb.positions, pb.observation_positions)
        rho = pb.taper(dist, self.halfwidth)
        for j in range(pb.size):
            near = np.flatnonzero(rho[j] > 0)
            if near.size == 0:
                continue
            root = np.sqrt(rho[j, near])
            Rinv = np.linalg.inv(pb.R[np.ix_(near, near)]) * np.outer(root, root)
            W = local_weights((hx - yb)[:, near], Rinv, (yo - yb)[near])
            analysis[:, j] = xb[j] + Xb[:, j] @ W
        self.ensemble = analysis
