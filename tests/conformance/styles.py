"""Right filters of the kinds that a checker most easily takes for wrong ones."""

import numpy as np


class Kalman:
    dtype = float

    def __init__(self, problem, rng):
        self.problem, self.mean = problem, problem.initial_mean
        self.covariance = problem.initial_covariance

    def predict(self):
        self.mean, self.covariance = self.problem.propagate(self.mean, self.covariance)

    def update(self, observation):
        H, P = self.problem.observation_jacobian(self.mean), self.covariance
        gain = np.linalg.solve(H @ P @ H.T + self.problem.R, H @ P).T
        left = np.eye(len(P)) - gain @ H
        self.mean = self.mean + gain @ (observation - self.problem.observe(self.mean))
        self.covariance = left @ P @ left.T + gain @ self.problem.R @ gain.T
        self.mean, self.covariance = (
            self.mean.astype(self.dtype),
            self.covariance.astype(self.dtype),
        )


class SinglePrecision(Kalman):
    dtype = np.float32


class Fading(Kalman):
    def __init__(self, problem, rng, memory=1.02):
        super().__init__(problem, rng)
        self.memory = memory

    def predict(self):
        self.covariance = self.memory**2 * self.covariance
        super().predict()


class GaussHermite:
    """With three points along each axis, in up to four dimensions; else with two in all."""

    def __init__(self, problem, rng):
        self.problem, self.mean, size = problem, problem.initial_mean, problem.size
        self.covariance = problem.initial_covariance
        self.nodes = np.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)])
        if size <= 4:
            self.nodes = np.sqrt(3) * (np.indices((3,) * size).reshape(size, -1).T - 1)
        shares = np.where(self.nodes == 0, 4, 1).prod(axis=1) if size <= 4 else np.ones(2 * size)
        self.shares = shares / shares.sum()

    def through(self, function):
        offsets = self.nodes @ np.linalg.cholesky(self.covariance).T
        values = function(self.mean + offsets)
        mean = self.shares @ values
        weighted = self.shares[:, None] * (values - mean)
        return mean, (values - mean).T @ weighted, offsets.T @ weighted

    def predict(self):
        noise = self.problem.noise_along(self.mean)
        self.mean, spread, _ = self.through(self.problem.step)
        self.covariance = spread + noise

    def update(self, observation):
        expected, spread, cross = self.through(self.problem.observe)
        gain = cross @ np.linalg.inv(spread + self.problem.R)
        self.mean = self.mean + gain @ (observation - expected)
        self.covariance = self.covariance - gain @ cross.T


class Nudging:
    accuracy = "approximate"

    def __init__(self, problem, rng, strength=0.5):
        self.problem, self.mean, self.strength = problem, problem.initial_mean, strength

    def predict(self):
        self.mean = self.problem.step(self.mean)

    def update(self, observation):
        pull = np.linalg.pinv(self.problem.observation_jacobian(self.mean))
        self.mean = self.mean + self.strength * pull @ (
            observation - self.problem.observe(self.mean)
        )


class Ensemble:
    def __init__(self, problem, rng, N=30):
        self.problem, self.rng = problem, self.generator(rng)
        self.ensemble = problem.sample_initial(self.rng, N)

    def generator(self, rng):
        return rng

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def departures(self):
        observed, scale = self.problem.observe(self.ensemble), np.sqrt(len(self.ensemble) - 1)
        return observed, (self.ensemble - self.mean) / scale, (observed - observed.mean(0)) / scale

    def gain(self, X, Y, draws):
        return np.linalg.solve(Y.T @ Y + self.problem.R, Y.T @ X)

    def update(self, observation):
        observed, X, Y = self.departures()
        draws = self.rng.multivariate_normal(observation, self.problem.R, len(X))
        self.ensemble = self.ensemble + (draws - observed) @ self.gain(X, Y, draws)


class SampledNoise(Ensemble):
    def gain(self, X, Y, draws):
        return np.linalg.pinv(Y.T @ Y + np.cov(draws.T)) @ Y.T @ X


class Unseeded(Ensemble):
    def generator(self, rng):
        return np.random.default_rng()


class FixedSeed(Ensemble):
    def generator(self, rng):
        return np.random.default_rng(42)


class AlwaysInflated(Ensemble):
    def update(self, observation):
        self.ensemble = self.mean + 1.04 * (self.ensemble - self.mean)
        super().update(observation)


class Relaxed(Ensemble):
    def __init__(self, problem, rng, size=30, alpha=0.6):
        super().__init__(problem, rng, size)
        self.alpha = alpha

    def update(self, observation):
        prior = self.ensemble.std(axis=0)
        super().update(observation)
        factor = 1 + self.alpha * (prior / self.ensemble.std(axis=0) - 1)
        self.ensemble = self.mean + factor * (self.ensemble - self.mean)


class HalfGain(Ensemble):
    def update(self, observation):
        observed, X, Y = self.departures()
        misfits = observation - observed.mean(axis=0) - (observed - observed.mean(axis=0)) / 2
        self.ensemble = self.ensemble + misfits @ self.gain(X, Y, None)


class IndexedLocal(Ensemble):
    """An LETKF with a Gaussian taper, which takes the variables' indices for a ring."""

    def __init__(self, problem, rng, N=12, radius=2.0):
        super().__init__(problem, rng, N)
        self.radius = radius

    def update(self, observation):
        observed, X, Y = self.departures()
        mean, size = self.mean, self.problem.size
        sites = np.abs(self.problem.observation_jacobian(mean)).argmax(axis=1)
        innovation = observation - observed.mean(axis=0)
        precision_root = np.linalg.cholesky(np.linalg.inv(self.problem.R))
        for i in range(size):
            distances = np.minimum((sites - i) % size, (i - sites) % size)
            roots = np.exp(-((distances / self.radius) ** 2) / 4)
            whitener = roots[:, None] * precision_root
            # In the basis of the singular vectors, the N × N inverse and its root are diagonal.
            U, s, Vt = np.linalg.svd(Y @ whitener, full_matrices=False)
            shift = (X[:, i] @ U) @ (s / (1 + s**2) * (Vt @ (innovation @ whitener)))
            anomalies = X[:, i] + U @ ((1 / np.sqrt(1 + s**2) - 1) * (X[:, i] @ U))
            self.ensemble[:, i] = mean[i] + shift + np.sqrt(len(X) - 1) * anomalies


class FixedLocal(IndexedLocal):
    def __init__(self, problem, rng, N=12):
        super().__init__(problem, rng, N)


class Resampled(Ensemble):
    """A particle filter that shows no weights, since it resamples in every update."""

    def __init__(self, problem, rng, n_particles=500):
        super().__init__(problem, rng, n_particles)

    def likelihood(self, observation):
        errors = observation - self.problem.observe(self.ensemble)
        misfits = np.vecdot(errors @ np.linalg.inv(self.problem.R), errors) / 2
        weights = np.exp(misfits.min() - misfits)
        return weights / weights.sum()

    def update(self, observation):
        weights = self.likelihood(observation)
        self.ensemble = self.rng.choice(self.ensemble, len(weights), p=weights)


class Roughened(Resampled):
    def update(self, observation):
        super().update(observation)
        count, size = self.ensemble.shape
        spread = 0.2 * np.ptp(self.ensemble, axis=0) * count ** (-1 / size)
        self.ensemble = self.ensemble + spread * self.rng.standard_normal((count, size))


class GaussianParticles(Resampled):
    def update(self, observation):
        weights = self.likelihood(observation)
        mean = weights @ self.ensemble
        covariance = (self.ensemble - mean).T @ (weights[:, None] * (self.ensemble - mean))
        self.ensemble = self.rng.multivariate_normal(mean, covariance, len(weights))
