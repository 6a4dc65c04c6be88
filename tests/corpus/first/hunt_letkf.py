"""Local ensemble transform Kalman filter, following the steps of Hunt et al. (2007)."""

import numpy as np


class HuntLETKF:
    def __init__(self, problem, rng, members=15, halfwidth=4.0, inflation=1.02):
        self.problem = problem
        self.rng = rng
        self.k = members
        self.halfwidth = halfwidth
        self.inflation = inflation
        self.grid = problem.positions
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, yo):
        problem, k = self.problem, self.k
        R = problem.R

        # Steps 1 and 2: means and perturbations, with the members in columns.
        yb = problem.observe(self.ensemble).T
        yb_mean = yb.mean(axis=1)
        Yb = yb - yb_mean[:, None]
        xb_mean = self.mean
        Xb = (self.ensemble - xb_mean).T
        departure = yo - yb_mean

        distance = problem.distances(self.grid, problem.observation_positions)
        taper = problem.taper(distance, self.halfwidth)

        analysis = self.ensemble.T.copy()
        for i in range(problem.size):
            # Step 3: the observations that this grid point can see.
            near = np.flatnonzero(taper[i] > 0)
            if near.size == 0:
                continue

            # Step 4: taper R^-1 from both sides, so that it stays symmetric.
            g = np.sqrt(taper[i, near])
            R_inv = np.linalg.inv(R[np.ix_(near, near)])
            C = Yb[near].T @ (g[:, None] * R_inv * g)

            # Steps 5 to 7: the analysis in ensemble space.
            lam, V = np.linalg.eigh((k - 1) * np.eye(k) + C @ Yb[near])
            Pa = (V / lam) @ V.T
            Wa = (V * np.sqrt((k - 1) / lam)) @ V.T
            wa = Pa @ (C @ departure[near])

            # Step 8: back to model space.
            analysis[i] = xb_mean[i] + Xb[i] @ (Wa + wa[:, None])

        xa_mean = analysis.mean(axis=1, keepdims=True)
        self.ensemble = (xa_mean + self.inflation * (analysis - xa_mean)).T
