import numpy as np


def enkf(ensemble, observation, problem, rng):
    """The analysis of an ensemble Kalman filter with perturbed observations."""
    R, members = problem.R, len(ensemble)
    observed = problem.observe(ensemble)
    X, Y = ensemble - ensemble.mean(axis=0), observed - observed.mean(axis=0)
    gain = np.linalg.solve(Y.T @ Y + (members - 1) * R, Y.T @ X).T
    perturbed = rng.multivariate_normal(observation, R, members)
    return ensemble + (perturbed - observed) @ gain.T
