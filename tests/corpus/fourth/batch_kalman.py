import numpy as np


def kalman_filter(observations, problem):
    """Filter a table of observations, in which NaN marks a gap."""
    T, n = len(observations), problem.size
    ms, Ps = np.empty((T, n)), np.empty((T, n, n))
    m, P = problem.initial_mean, problem.initial_covariance
    for t in range(T):
        now = problem.at(t + 1)
        m = now.step(m)
        P = now.F @ P @ now.F.T + now.Q
        present = ~np.isnan(observations[t])
        if present.any():
            S = now.H @ P @ now.H.T + now.R
            K = np.linalg.solve(S, now.H @ P).T
            m = m + K @ (observations[t, present] - now.H @ m)
            P = P - K @ S @ K.T
            P = 0.5 * (P + P.T)
        ms[t], Ps[t] = m, P
    return ms, Ps
