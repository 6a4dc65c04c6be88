"""The bootstrap filter of the package particles, advanced by one time in each cycle."""

import numpy as np
import particles


class Bootstrap(particles.FeynmanKac):
    """The Feynman-Kac model, whose time 0 is our cycle 1."""

    def __init__(self, problem, rng):
        super().__init__(T=np.inf)
        self.problem, self.rng, self.observation = problem, rng, None

    def M0(self, N):
        return self.M(0, self.problem.sample_initial(self.rng, N))

    def M(self, t, xp):
        return self.problem.forecast(xp, self.rng)

    def logG(self, t, xp, x):
        if not self.observation.size:
            return np.zeros(len(x))
        return self.problem.log_likelihood(self.observation, x)


class SMC:
    """It resamples with NumPy's global generator, which filterbench seeds."""

    def __init__(self, problem, rng, members=1000):
        self.inner = particles.SMC(fk=Bootstrap(problem, rng), N=members, collect="off")

    def step(self, observation):
        self.inner.fk.observation = observation
        next(self.inner)
        self.ensemble, self.weights = self.inner.X, self.inner.W
        self.mean = self.weights @ self.ensemble
