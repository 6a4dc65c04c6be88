"""Filters of every family with the example's robot written in. Any part can be swapped."""

import numpy as np

LANDMARKS = np.array([[6.0, 1.0], [-3.0, 7.0], [-4.0, -5.0]])


def wrap(angles):
    return (angles + np.pi) % (2 * np.pi) - np.pi


class EKF:
    start, P0 = np.array([0.0, 0.0, 0.3]), np.diag([0.04, 0.04, 0.01])
    Q, R = np.diag([0.002, 0.002, 0.0005]), np.diag([0.04, 0.0025] * 3)
    iterations, precision = 1, np.float64

    def __init__(self, problem, rng):
        self.problem, self.rng = problem, rng
        self.keep(self.start, self.P0)

    def keep(self, mean, covariance):
        self.mean, self.covariance = mean.astype(self.precision), covariance.astype(self.precision)

    def f(self, x):
        (v, omega), heading = self.problem.inputs * self.problem.dt, x[..., 2]
        return x + np.stack([v * np.cos(heading), v * np.sin(heading), omega + 0 * heading], -1)

    def F(self, x):
        v = self.problem.inputs[0] * self.problem.dt
        return np.array([[1, 0, -v * np.sin(x[2])], [0, 1, v * np.cos(x[2])], [0, 0, 1]])

    def h(self, x):
        dx, dy = LANDMARKS[:, 0] - x[..., :1], LANDMARKS[:, 1] - x[..., 1:2]
        pairs = np.stack([np.hypot(dx, dy), np.arctan2(dy, dx) - x[..., 2:]], -1)
        return pairs.reshape(*x.shape[:-1], 6)

    def rows(self, dx, dy, r):
        return [[-dx / r, -dy / r, 0], [dy / r**2, -dx / r**2, -1]]

    def H(self, x):
        return np.vstack([self.rows(*d, np.hypot(*d)) for d in LANDMARKS - x[:2]])

    def difference(self, first, second):
        found = first - second
        found[..., 1::2] = wrap(found[..., 1::2])
        return found

    def predict(self):
        F = self.F(self.mean)
        self.keep(self.f(self.mean), F @ self.covariance @ F.T + self.Q)

    def update(self, y):
        x, P = self.mean, self.covariance
        for _ in range(self.iterations):
            H = self.H(x)
            K = P @ H.T @ np.linalg.inv(H @ P @ H.T + self.R)
            x = self.mean + K @ (self.difference(y, self.h(x)) - H @ (self.mean - x))
        self.keep(x, P - K @ H @ P)


class Sequential(EKF):
    def update(self, y):
        for own in (slice(0, 2), slice(2, 4), slice(4, 6)):
            H, P = self.H(self.mean)[own], self.covariance
            K = P @ H.T @ np.linalg.inv(H @ P @ H.T + self.R[own, own])
            self.keep(self.mean + K @ self.difference(y, self.h(self.mean))[own], P - K @ H @ P)


class Differenced(EKF):
    def F(self, x):
        return (self.f(x + 1e-4 * np.eye(3)) - self.f(x)).T / 1e-4

    def H(self, x):
        return self.difference(self.h(x + 1e-4 * np.eye(3)), self.h(x)).T / 1e-4


class UKF(EKF):
    alpha, beta, kappa, redraws = 1.0, 0.0, 0.0, True

    def points(self):
        scale = self.alpha**2 * (3 + self.kappa)
        offsets = np.linalg.cholesky(scale * self.covariance).T
        self.wm = np.append(1 - 3 / scale, np.full(6, 0.5 / scale))
        self.wc = self.wm + np.eye(7)[0] * (1 - self.alpha**2 + self.beta)
        return self.mean + np.vstack([np.zeros(3), offsets, -offsets])

    def predict(self):
        self.moved = self.f(self.points())
        X = self.moved - self.wm @ self.moved
        self.keep(self.wm @ self.moved, self.wc * X.T @ X + self.Q)

    def update(self, y):
        points = self.points() if self.redraws else self.moved
        seen = self.h(points)
        expected = seen[0] + self.wm @ self.difference(seen, seen[0])
        X, Y = points - self.mean, self.difference(seen, expected)
        S = self.wc * Y.T @ Y + self.R
        K = self.wc * X.T @ Y @ np.linalg.inv(S)
        self.keep(self.mean + K @ self.difference(y, expected), self.covariance - K @ S @ K.T)


class EnKF(EKF):
    members, inflation = 60, 1.0
    mean = property(lambda self: self.ensemble.mean(axis=0))

    def __init__(self, problem, rng):
        self.problem, self.rng = problem, rng
        self.ensemble = self.start + self.draw(self.P0)

    def draw(self, covariance):
        normal = self.rng.standard_normal((self.members, len(covariance)))
        return normal * np.sqrt(covariance.diagonal())

    def predict(self):
        self.ensemble = self.f(self.ensemble) + self.draw(self.Q)

    def update(self, y):
        misses = self.difference(y, self.h(self.ensemble))
        X, Y = self.ensemble - self.mean, misses.mean(axis=0) - misses
        gain = np.linalg.solve(Y.T @ Y + (self.members - 1) * self.R, Y.T @ X)
        self.ensemble = self.analysed(misses, X, Y, gain)
        self.ensemble = self.mean + self.inflation * (self.ensemble - self.mean)

    def analysed(self, misses, X, Y, gain):
        return self.ensemble + (misses + self.draw(self.R)) @ gain


class ETKF(EnKF):
    members = 20

    def analysed(self, misses, X, Y, gain):
        information = Y @ np.linalg.solve(self.R, Y.T) / (self.members - 1)
        values, axes = np.linalg.eigh(np.eye(self.members) + information)
        return self.mean + misses.mean(axis=0) @ gain + axes / np.sqrt(values) @ axes.T @ X


class Particles(EnKF):
    members = 500

    def update(self, y):
        misses = self.difference(y, self.h(self.ensemble))
        logs = -0.5 * (misses**2 / self.R.diagonal()).sum(axis=1)
        weights = np.exp(logs - logs.max())
        self.ensemble = self.rng.choice(self.ensemble, self.members, p=weights / weights.sum())


def changed(base, **parts):
    return type(base.__name__, (base,), parts)


def with_entry(base, jacobian, entry, value):
    """`value` gets the filter, the state and the right entry."""

    def wrong(self, x):
        found = getattr(base, jacobian)(self, x)
        found[entry] = value(self, x, found[entry])
        return found

    return changed(base, **{jacobian: wrong})


def mean_only(base):
    class MeanOnly:
        mean = property(lambda self: self.inner.mean)

        def __init__(self, problem, rng):
            self.inner = base(problem, rng)
            self.predict, self.update = self.inner.predict, self.inner.update

        def predict(self): ...

        def update(self, y): ...

    return MeanOnly


def one_call(base):
    class OneCall:
        def __init__(self, problem, rng):
            self.inner = base(problem, rng)

        def step(self, y):
            self.inner.predict()
            self.inner.update(y)
            for name in ("mean", "covariance", "ensemble"):
                setattr(self, name, getattr(self.inner, name, None))

    return OneCall


def whole_record(base):
    def run(observations, problem, rng):
        inner, means, covariances = base(problem, rng), [], []
        for cycle, y in enumerate(observations, 1):
            inner.problem = problem.at(cycle)
            inner.predict()
            inner.update(y)
            means.append(inner.mean)
            covariances.append(inner.covariance)
        return np.array(means), np.array(covariances)

    return run
