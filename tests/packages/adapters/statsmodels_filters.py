"""The Kalman filter of statsmodels, which takes a whole record and matrices with a time axis."""

import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter


def kalman_filter(observations, problem):
    # statsmodels observes the initial state too, so the record gains a time 0 that is all missing.
    record = np.vstack([np.full_like(observations[0], np.nan), observations])
    (times, p), n = record.shape, problem.size
    F, control, Q = np.zeros((times, n, n)), np.zeros((times, n)), np.zeros((times, n, n))
    H, R = np.zeros((times, p, n)), np.zeros((times, p, p))
    for cycle in range(1, times):
        now, present = problem.at(cycle), ~np.isnan(record[cycle])
        F[cycle - 1], control[cycle - 1], Q[cycle - 1] = now.F, now.step(np.zeros(n)), now.Q
        if present.any():
            H[cycle][present], R[cycle][np.ix_(present, present)] = now.H, now.R

    model = KalmanFilter(k_endog=p, k_states=n, selection=np.eye(n))
    model.bind(record)
    model.initialize_known(problem.initial_mean.copy(), problem.initial_covariance.copy())
    names = "transition", "state_intercept", "state_cov", "design", "obs_cov"
    for name, stack in zip(names, (F, control, Q, H, R), strict=True):
        model[name] = np.moveaxis(stack, 0, -1)
    found = model.filter()
    return found.filtered_state.T[1:], np.moveaxis(found.filtered_state_cov, -1, 0)[1:]
