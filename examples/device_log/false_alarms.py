"""Measure how often the verdict finds a fault, in simulated runs of a plain Kalman filter.

python examples/device_log/false_alarms.py [RUNS]
"""

import sys

import numpy as np

from filterbench.data.chi_square import mean_test, variance_inflation, verdict, whiteness
from filterbench.data.truth import whiten

F = np.array([[1.0, 1.0], [0.0, 1.0]])
UNIT_Q = np.array([[1 / 3, 1 / 2], [1 / 2, 1.0]])
FACTORS = {"exact": (1, 1), "R/4": (1, 0.25), "4R": (1, 4), "Q/4": (0.25, 1), "4Q": (4, 1)}


def simulate(runs, rows, q, q_factor, r_factor):
    """Normalised innovations (runs, rows, 1) and whitened errors (runs, rows, 2), for R = 1."""
    rng, P = np.random.default_rng(0), np.diag([25.0, 1.0])
    error = rng.multivariate_normal([0, 0], P, runs)
    innovations, errors = [], []
    for _ in range(rows):
        error = error @ F.T + rng.multivariate_normal([0, 0], q * UNIT_Q, runs)
        P = F @ P @ F.T + q_factor * q * UNIT_Q
        innovation, variance = error[:, :1] + rng.standard_normal((runs, 1)), P[0, 0] + r_factor
        gain = P[:, 0] / variance
        error, P = error - innovation * gain, P - variance * np.outer(gain, gain)
        innovations.append(innovation / np.sqrt(variance))
        errors.append(whiten(error, P)[0])
    return np.stack(innovations, axis=1), np.stack(errors, axis=1)


def alarms(innovations, errors):
    """Whether a run fails with a truth, without one, and by the naive band of its NEES alone."""
    ones, terms, p = np.ones(len(errors)), (errors**2).sum(axis=1), whiteness(innovations)
    nis = mean_test(innovations[:, 0] ** 2, ones)
    nees = mean_test(terms, 2 * ones, variance_inflation(errors, over_time=True))
    found = [verdict(nis, each, p) != "consistent" for each in (nees, None)]
    return [*found, mean_test(terms, 2 * ones).p < 0.05]


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print("rows, q, filter: % with a truth, without one, and by the naive NEES band")
    for rows, q in ((240, 0.05), (50, 0.05), (240, 1e-5)):
        for name, factors in FACTORS.items():
            found = list(map(alarms, *simulate(runs, rows, q, *factors)))
            print(f"{rows}, {q:g}, {name}: {(100 * np.mean(found, axis=0)).round(1)}")
