import numpy as np
from scipy import linalg


class IteratedEKF:
    """Iterated extended Kalman filter (Gauss-Newton on the analysis cost).

    Parameters
    ----------
    max_iter : int
        Largest number of linearisations of the observation operator.
    tol : float
        Stop once a step is shorter than this many prior standard deviations.
    """

    def __init__(self, problem, rng, max_iter=20, tol=1e-7):
        self.problem = problem
        self.max_iter = max_iter
        self.tol = tol
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()
        self.diagnostics = {"iterations": 0}

    def predict(self):
        noise = self.problem.noise_along(self.mean)
        self.mean, carried = self.problem.tangent(self.mean, np.eye(self.problem.size))
        jac = carried.T
        self.covariance = jac @ self.covariance @ jac.T + noise

    def update(self, observation):
        prior, P = self.mean, self.covariance
        scale = np.sqrt(np.diag(P))
        guess = prior
        count = 0
        while count < self.max_iter:
            count += 1
            H = self.problem.observation_jacobian(guess)
            S = H @ P @ H.T + self.problem.R
            K = linalg.solve(S, H @ P, assume_a="pos").T
            misfit = observation - self.problem.observe(guess) - H @ (prior - guess)
            improved = prior + K @ misfit
            converged = np.all(np.abs(improved - guess) <= self.tol * scale)
            guess = improved
            if converged:
                break
        posterior = P - K @ S @ K.T
        self.mean = guess
        self.covariance = 0.5 * (posterior + posterior.T)
        self.diagnostics = {"iterations": count}
