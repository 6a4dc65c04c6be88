import numpy as np

from filterbench import Unsuitable


class RTPPLocalEnKF:
    """Stochastic EnKF with a tapered gain and relaxation to the prior perturbations.

    Without a grid the analysis is global.
    """

    def __init__(self, problem, rng, members=40, roi=14.0, relax=0.15):
        self.problem, self.rng, self.roi, self.relax = problem, rng, roi, relax
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def _tapers(self):
        p = self.problem
        try:
            grid, sites = p.positions, p.observation_positions
        except Unsuitable:
            return 1.0, 1.0
        return [p.taper(p.distances(a, sites), self.roi / 2) for a in (grid, sites)]

    def update(self, observation):
        N, R = len(self.ensemble), self.problem.R
        hx = self.problem.observe(self.ensemble)
        xf, yf = self.ensemble - self.mean, hx - hx.mean(axis=0)
        rho_xy, rho_yy = self._tapers()
        Pxy = rho_xy * (xf.T @ yf) / (N - 1)
        Pyy = rho_yy * (yf.T @ yf) / (N - 1) + R
        K = np.linalg.solve(Pyy, Pxy.T).T
        eps = self.rng.multivariate_normal(np.zeros(len(R)), R, N)
        eps -= eps.mean(axis=0)
        xa = xf + (eps - yf) @ K.T
        xa = (1 - self.relax) * xa + self.relax * xf
        self.ensemble = self.mean + K @ (observation - hx.mean(axis=0)) + xa
