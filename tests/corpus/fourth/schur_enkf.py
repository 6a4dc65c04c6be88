"""EnKF with tapered covariances and relaxation to the prior perturbations, in float32."""

import numpy as np


class SchurEnKF:
    def __init__(self, problem, rng, n_members=40, loc_radius=5.0, rtpp=0.15):
        self.problem = problem
        self.gen = rng
        self.cfg = {"n": n_members, "radius": loc_radius, "rtpp": rtpp}
        self.ensemble = problem.sample_initial(rng, n_members).astype(np.float32)

    @property
    def mean(self):
        return self.ensemble.mean(0)

    def _taper(self, a, b):
        return self.problem.taper(self.problem.distances(a, b), self.cfg["radius"])

    def predict(self):
        moved = self.problem.forecast(self.ensemble.astype(np.float64), self.gen)
        self.ensemble = moved.astype(np.float32)

    def update(self, y):
        p, n, a = self.problem, self.cfg["n"], self.cfg["rtpp"]
        xf = self.ensemble.astype(np.float64)
        yf = p.observe(xf)
        dxf, dyf = xf - xf.mean(0), yf - yf.mean(0)
        sites = p.observation_positions
        cxy = self._taper(p.positions, sites) * (dxf.T @ dyf) / (n - 1)
        cyy = self._taper(sites, sites) * (dyf.T @ dyf) / (n - 1)
        eps = self.gen.multivariate_normal(np.zeros(y.size), p.R, size=n)
        eps -= eps.mean(0)
        xa = xf + (y + eps - yf) @ np.linalg.solve(cyy + p.R, cxy.T)
        dxa = xa - xa.mean(0)
        self.ensemble = (xa.mean(0) + (1 - a) * dxa + a * dxf).astype(np.float32)
