import numpy as np
from scipy.linalg import cho_factor, cho_solve


class GaussNewtonEKF:
    """Iterated extended Kalman filter (Bell and Cathey 1993).

    Parameters
    ----------
    max_iter : int
        Largest number of linearisations in one analysis.
    tol : float
        Stop once an iterate moves by less than this, relative to the prior spread.
    """

    def __init__(self, problem, rng, max_iter: int = 8, tol: float = 1e-7):
        self._problem = problem
        self._max_iter, self._tol = max_iter, tol
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()
        self.diagnostics = {"iterations": 0}

    def predict(self) -> None:
        self.mean, self.covariance = self._problem.propagate(self.mean, self.covariance)

    def update(self, observation: np.ndarray) -> None:
        prior, P = self.mean, self.covariance
        iterate = prior
        for count in range(1, self._max_iter + 1):
            H = self._problem.observation_jacobian(iterate)
            S = H @ P @ H.T + self._problem.R
            gain = cho_solve(cho_factor(S), H @ P).T
            residual = observation - self._problem.observe(iterate) - H @ (prior - iterate)
            previous, iterate = iterate, prior + gain @ residual
            self.diagnostics = {"iterations": count}
            if np.linalg.norm(iterate - previous) < self._tol * np.sqrt(np.trace(P)):
                break
        P = P - gain @ S @ gain.T
        self.mean, self.covariance = iterate, (P + P.T) / 2
