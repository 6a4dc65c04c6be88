import numpy as np


class Tracker:
    """An EKF that is ticked once for each frame."""

    def __init__(self, problem, rng, report_every=50):
        self.problem = problem
        self.report_every = report_every
        self.frames = 0
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()

    def step(self, observation):
        pb = self.problem
        self.frames += 1
        if self.frames % self.report_every == 0:
            print("frame", self.frames, "trace", np.trace(self.covariance))
        x, P = pb.propagate(self.mean, self.covariance)
        if len(observation) == 0:
            self.mean, self.covariance = x, P
            return
        H = pb.observation_jacobian(x)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + pb.R)
        self.mean = x + K @ pb.observation_difference(observation, pb.observe(x))
        IKH = np.identity(len(x)) - K @ H
        self.covariance = IKH @ P @ IKH.T + K @ pb.R @ K.T
