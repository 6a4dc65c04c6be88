import numpy as np


def ekf(observations, problem):
    """The extended Kalman filter: means (cycles, n) and covariances (cycles, n, n)."""
    mean, P = problem.initial_mean, problem.initial_covariance
    means, covariances = [], []
    for cycle, row in enumerate(observations, start=1):
        now = problem.at(cycle)
        mean, P = now.propagate(mean, P)
        observation = row[~np.isnan(row)]
        if observation.size:
            H, R = now.observation_jacobian(mean), now.R
            gain = np.linalg.solve(H @ P @ H.T + R, H @ P).T
            mean = mean + gain @ now.observation_difference(observation, now.observe(mean))
            kept = np.eye(len(mean)) - gain @ H
            P = kept @ P @ kept.T + gain @ R @ gain.T
        means.append(mean)
        covariances.append(P)
    return np.array(means), np.array(covariances)
