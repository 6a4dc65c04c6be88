import numpy as np


class Nudging:
    """Pulls the observed part of the state a fixed share of the way to the observations."""

    accuracy = "approximate"

    def __init__(self, problem, rng, strength=0.6):
        self.problem = problem
        self.strength = strength
        self.mean = np.array(problem.initial_mean)

    def predict(self):
        self.background = self.mean
        self.mean = self.problem.step(self.background)

    def update(self, obs):
        misfit = self.problem.observation_difference(obs, self.problem.observe(self.mean))
        back_to_state = np.linalg.pinv(self.problem.observation_jacobian(self.mean))
        self.mean = self.mean + self.strength * (back_to_state @ misfit)
