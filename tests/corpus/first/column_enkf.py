from scipy.linalg import cho_factor, cho_solve, cholesky


class ColumnEnKF:
    """Stochastic EnKF in Mandel's matrix-free form. Members are the columns of A."""

    def __init__(self, problem, rng, n_ens=50, infl=1.02):
        self.pb, self.rng, self.N, self.infl = problem, rng, n_ens, infl
        self.A = problem.sample_initial(rng, n_ens).T

    @property
    def ensemble(self):
        return self.A.T

    @property
    def mean(self):
        return self.A.mean(1)

    def predict(self):
        self.A = self.pb.forecast(self.A.T, self.rng).T

    def update(self, d):
        A, N, R = self.A, self.N, self.pb.R
        HA = self.pb.observe(A.T).T
        Ap = A - A.mean(1, keepdims=True)
        S = HA - HA.mean(1, keepdims=True)
        E = cholesky(R, lower=True) @ self.rng.standard_normal((d.size, N))
        E -= E.mean(1, keepdims=True)
        D = d[:, None] + E - HA
        C = S @ S.T + (N - 1) * R
        A = A + (Ap @ S.T) @ cho_solve(cho_factor(C), D)
        a = A.mean(1, keepdims=True)
        self.A = a + self.infl * (A - a)
