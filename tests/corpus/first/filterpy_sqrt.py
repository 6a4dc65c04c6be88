import numpy as np
from filterpy.kalman import SquareRootKalmanFilter


class FilterPySquareRoot:
    def __init__(self, problem, rng):
        n = problem.size
        self.problem = problem
        self.kf = SquareRootKalmanFilter(dim_x=n, dim_z=1)
        self.kf.x = problem.initial_mean.copy()
        self.kf.P = problem.initial_covariance
        self.kf.F = problem.F
        self.kf.B = np.eye(n)
        self.u = problem.step(np.zeros(n))
        # The Q setter takes a Cholesky factor, which rules out a perfect model.
        w, V = np.linalg.eigh(problem.Q)
        self.kf._Q1_2 = V * np.sqrt(np.maximum(w, 0))

    mean = property(lambda self: self.kf.x.copy())
    covariance = property(lambda self: self.kf.P)

    def predict(self):
        self.kf.predict(self.u)

    def update(self, z):
        kf = self.kf
        kf.dim_z = len(z)
        kf.M = np.zeros((kf.dim_z + kf.dim_x,) * 2)  # work array, sized by dim_z
        kf.H = self.problem.H
        kf.update(z, R2=np.linalg.cholesky(self.problem.R))
