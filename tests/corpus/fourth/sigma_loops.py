import numpy as np


class UnscentedFilter:
    """Scaled unscented filter with additive noise, written out with loops."""

    def __init__(self, problem, rng, alpha=0.8, beta=2.0, kappa=1.0):
        self.problem = problem
        self.L = L = problem.size
        self.lam = alpha**2 * (L + kappa) - L
        self.Wm = np.full(2 * L + 1, 0.5 / (L + self.lam))
        self.Wm[0] = self.lam / (L + self.lam)
        self.Wc = self.Wm.copy()
        self.Wc[0] += 1 - alpha**2 + beta
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()

    def sigma_points(self):
        root = np.linalg.cholesky((self.L + self.lam) * self.covariance)
        points = [self.mean]
        for i in range(self.L):
            offset = root[:, i]
            points.append(self.mean + offset)
            points.append(self.mean - offset)
        return np.array(points)

    def predict(self):
        P = np.array(self.problem.noise_along(self.mean))
        chi = np.array([self.problem.step(s) for s in self.sigma_points()])
        self.mean = self.problem.state_mean(chi, self.Wm)
        for i in range(len(chi)):
            d = self.problem.state_difference(chi[i], self.mean)
            P += self.Wc[i] * np.outer(d, d)
        self.covariance = P

    def update(self, z):
        chi = self.sigma_points()
        gamma = np.array([self.problem.observe(s) for s in chi])
        z_hat = self.problem.observation_mean(gamma, self.Wm)
        Pzz = np.array(self.problem.R)
        Pxz = np.zeros((self.L, len(z)))
        for i in range(len(chi)):
            dz = self.problem.observation_difference(gamma[i], z_hat)
            Pzz += self.Wc[i] * np.outer(dz, dz)
            Pxz += self.Wc[i] * np.outer(chi[i] - self.mean, dz)
        K = Pxz @ np.linalg.inv(Pzz)
        self.mean = self.mean + K @ self.problem.observation_difference(z, z_hat)
        self.covariance = self.covariance - K @ Pzz @ K.T
