import numpy as np


class InformationFilter:
    """Kalman filter in canonical form: Omega = P^-1 and xi = P^-1 mu."""

    def __init__(self, problem, rng=None):
        self.problem = problem
        self.Omega = np.linalg.inv(problem.initial_covariance)
        self.xi = self.Omega.dot(problem.initial_mean)

    @property
    def mean(self):
        return np.linalg.solve(self.Omega, self.xi)

    @property
    def covariance(self):
        return np.linalg.inv(self.Omega)

    def predict(self):
        # the time update is easier in moment form
        F = self.problem.F
        Sigma = np.linalg.inv(self.Omega)
        mu = self.problem.step(Sigma.dot(self.xi))
        Sigma = F.dot(Sigma).dot(F.T) + self.problem.Q
        self.Omega = np.linalg.inv(0.5 * (Sigma + Sigma.T))
        self.xi = self.Omega.dot(mu)

    def update(self, z):
        # information is additive
        H = self.problem.H
        Rinv = np.linalg.inv(self.problem.R)
        self.Omega = self.Omega + H.T.dot(Rinv).dot(H)
        self.xi = self.xi + H.T.dot(Rinv).dot(z)
