import numpy as np

from filterbench import Unsuitable


class StackedLocalETKF:
    """Local ETKF that solves for every grid point at once, as a stack of small problems."""

    def __init__(self, problem, rng, members=16, halfwidth=4.0, inflation=1.03):
        self.problem, self.rng = problem, rng
        self.halfwidth, self.inflation = halfwidth, inflation
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        pb, dof = self.problem, len(self.ensemble) - 1
        variances = np.diag(pb.R)
        if not np.array_equal(pb.R, np.diag(variances)):
            raise Unsuitable("only a diagonal R is supported")

        X = self.ensemble - self.mean
        hx = pb.observe(self.ensemble)
        Y = hx - hx.mean(axis=0)
        d = observation - hx.mean(axis=0)

        # g: grid point, o: observation, a, b, e: members
        taper = pb.taper(pb.distances(pb.positions, pb.observation_positions), self.halfwidth)
        rinv = taper / variances
        lam, V = np.linalg.eigh(np.einsum("ao,go,bo->gab", Y, rinv, Y) + dof * np.eye(dof + 1))
        rhs = (rinv * d) @ Y.T
        w = np.einsum("gae,ge->ga", V, np.einsum("gbe,gb->ge", V, rhs) / lam)
        W = (V * np.sqrt(dof / lam)[:, None, :]) @ V.transpose(0, 2, 1)

        xa = self.mean + np.einsum("ga,ag->g", w, X)
        self.ensemble = xa + self.inflation * np.einsum("gab,bg->ag", W, X)
