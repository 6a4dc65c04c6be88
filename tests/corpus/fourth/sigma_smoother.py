"""Fixed-lag RTS smoother whose gains come from cubature points."""

from collections import deque, namedtuple

import numpy as np

Link = namedtuple("Link", "m P m_next P_next gain")


def spread_points(P):
    L = np.linalg.cholesky(P) * np.sqrt(len(P))
    return np.vstack([L.T, -L.T])


class CubatureLagSmoother:
    def __init__(self, problem, rng, lag=4):
        self.problem = problem
        self.lag = lag
        self.links = deque(maxlen=lag)
        self.mean = np.array(problem.initial_mean)
        self.covariance = np.array(problem.initial_covariance)

    def predict(self):
        m, P = self.mean, self.covariance
        dx = spread_points(P)
        moved = self.problem.step(m + dx)
        m_next = moved.mean(axis=0)
        df = moved - m_next
        carried = df.T @ df / len(dx)
        P_next = carried + self.problem.noise_along(m)
        cross = dx.T @ df / len(dx)
        gain = np.linalg.solve(P_next, cross.T).T
        self.links.append(Link(m, P, m_next, P_next, gain))
        self.mean, self.covariance = m_next, P_next

    def update(self, y):
        dx = spread_points(self.covariance)
        seen = self.problem.observe(self.mean + dx)
        mu = seen.mean(axis=0)
        dy = seen - mu
        S = dy.T @ dy / len(dx) + self.problem.R
        K = np.linalg.solve(S, dy.T @ dx / len(dx)).T
        self.mean = self.mean + K @ (y - mu)
        self.covariance = self.covariance - K @ S @ K.T

    def smoothed(self, back):
        ms, Ps = self.mean, self.covariance
        for link in list(self.links)[::-1][:back]:
            ms = link.m + link.gain @ (ms - link.m_next)
            Ps = link.P + link.gain @ (Ps - link.P_next) @ link.gain.T
        return ms, np.sqrt(Ps.diagonal())
