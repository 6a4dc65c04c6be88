"""Extended Rauch-Tung-Striebel smoother over the whole interval."""

import numpy as np


class IntervalRTS:
    def __init__(self, problem, rng):
        self.problem = problem
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()
        self.xf, self.Pf = [self.mean], [self.covariance]  # filtered, from time 0
        self.xp, self.Pp, self.A = [None], [None], [None]  # predicted, and the way there
        self.cache = None

    def predict(self):
        A = np.array(self.problem.jacobian(self.mean))
        self.covariance = A @ self.covariance @ A.T + self.problem.noise_along(self.mean)
        self.mean = self.problem.step(self.mean)
        self.A.append(A)
        self.xp.append(self.mean)
        self.Pp.append(self.covariance)
        self.xf.append(self.mean)
        self.Pf.append(self.covariance)
        self.cache = None

    def update(self, y):
        pb, P = self.problem, self.covariance
        H = pb.observation_jacobian(self.mean)
        S = H @ P @ H.T + pb.R
        K = np.linalg.solve(S, H @ P).T
        self.mean = self.mean + K @ pb.observation_difference(y, pb.observe(self.mean))
        P = P - K @ S @ K.T
        self.covariance = (P + P.T) / 2
        self.xf[-1], self.Pf[-1] = self.mean, self.covariance
        self.cache = None

    def backward_pass(self):
        xs, Ps = list(self.xf), list(self.Pf)
        for k in range(len(xs) - 2, -1, -1):
            G = self.Pf[k] @ self.A[k + 1].T @ np.linalg.pinv(self.Pp[k + 1])
            xs[k] = self.xf[k] + G @ self.problem.state_difference(xs[k + 1], self.xp[k + 1])
            Ps[k] = self.Pf[k] + G @ (Ps[k + 1] - self.Pp[k + 1]) @ G.T
        return xs, Ps

    def smoothed(self, back):
        if self.cache is None:
            self.cache = self.backward_pass()
        xs, Ps = self.cache
        return xs[-1 - back], np.sqrt(np.abs(np.diag(Ps[-1 - back])))
