import numpy as np

ALPHA = 0.5
BETA = 2.0
KAPPA = 1.0


class FixedUKF:
    def __init__(self, problem, rng):
        self.problem = problem
        self.n = n = problem.size
        self.lam = ALPHA**2 * (n + KAPPA) - n
        self.wm = [self.lam / (n + self.lam)] + [0.5 / (n + self.lam)] * (2 * n)
        self.wc = list(self.wm)
        self.wc[0] += 1 - ALPHA**2 + BETA
        self.mean = problem.initial_mean
        self.covariance = problem.initial_covariance

    def sigmas(self):
        L = np.linalg.cholesky((self.n + self.lam) * self.covariance)
        pts = [self.mean]
        for i in range(self.n):
            offset = L[:, i]
            pts.append(self.mean + offset)
            pts.append(self.mean - offset)
        return pts

    def average(self, pts):
        return sum(w * p for w, p in zip(self.wm, pts, strict=True))

    def cross(self, a, b):
        abar, bbar = self.average(a), self.average(b)
        total = 0
        for i in range(len(a)):
            total = total + self.wc[i] * np.outer(a[i] - abar, b[i] - bbar)
        return total

    def predict(self):
        Q = self.problem.noise_along(self.mean)
        moved = [self.problem.step(p) for p in self.sigmas()]
        self.mean = self.average(moved)
        self.covariance = self.cross(moved, moved) + Q

    def update(self, y):
        xs = self.sigmas()
        ys = [self.problem.observe(p) for p in xs]
        Pyy = self.cross(ys, ys) + self.problem.R
        K = self.cross(xs, ys) @ np.linalg.inv(Pyy)
        self.mean = self.mean + K @ (y - self.average(ys))
        P = self.covariance - K @ Pyy @ K.T
        self.covariance = (P + P.T) / 2
