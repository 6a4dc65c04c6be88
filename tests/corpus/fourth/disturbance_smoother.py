"""Linear fixed-lag smoother by the backward recursion for r and N, which inverts no P."""

import numpy as np


class AdjointSmoother:
    def __init__(self, problem, rng, lag=5):
        self.problem, self.lag = problem, lag
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()
        self.tape = []
        self._record(np.eye(problem.size))

    def _record(self, T):
        n = self.problem.size
        entry = {"T": T, "a": self.mean, "P": self.covariance}
        entry.update(score=np.zeros(n), info=np.zeros((n, n)), L=np.eye(n))
        self.tape = [*self.tape, entry][-self.lag - 1 :]

    def predict(self):
        T = np.array(self.problem.F)
        self.mean = self.problem.step(self.mean)
        self.covariance = T @ self.covariance @ T.T + self.problem.Q
        self._record(T)

    def update(self, y):
        Z, P = self.problem.H, self.covariance
        v = y - Z @ self.mean
        ZtFinv = np.linalg.solve(Z @ P @ Z.T + self.problem.R, Z).T
        now = self.tape[-1]
        now["score"] = ZtFinv @ v
        now["info"] = ZtFinv @ Z
        now["L"] = np.eye(len(P)) - P @ now["info"]
        self.mean = self.mean + P @ now["score"]
        P = now["L"] @ P
        self.covariance = 0.5 * (P + P.T)

    def smoothed(self, back):
        n = self.problem.size
        r, N = np.zeros(n), np.zeros((n, n))
        for e in reversed(self.tape[-back - 1 :]):
            r = e["score"] + e["L"].T @ r
            N = e["info"] + e["L"].T @ N @ e["L"]
            state = e["a"] + e["P"] @ r
            V = e["P"] - e["P"] @ N @ e["P"]
            r, N = e["T"].T @ r, e["T"].T @ N @ e["T"]
        return state, np.sqrt(np.maximum(np.diag(V), 0))
