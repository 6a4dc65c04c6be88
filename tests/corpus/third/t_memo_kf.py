import numpy as np


class MemoKF:
    # model matrices are read once; H' R^-1 is remembered for each observing network
    def __init__(self, pb, rng):
        self.pb = pb
        self.A, self.Q = pb.F, pb.Q
        self.b = pb.step(np.zeros(pb.size))
        self.mean, self.covariance = pb.initial_mean, pb.initial_covariance
        self.seen = {}

    def predict(self):
        self.mean = self.A.dot(self.mean) + self.b
        self.covariance = self.A.dot(self.covariance).dot(self.A.T) + self.Q

    def update(self, y):
        C, R, P = self.pb.H, self.pb.R, self.covariance
        key = (C.tobytes(), R.tobytes())
        if key not in self.seen:
            B = np.linalg.solve(R, C).T
            self.seen[key] = B, B.dot(C)
        B, J = self.seen[key]
        P = np.linalg.solve(np.eye(len(P)) + P.dot(J), P)
        self.mean = self.mean + P.dot(B).dot(y - C.dot(self.mean))
        self.covariance = 0.5 * (P + P.T)
