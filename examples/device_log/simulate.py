"""Write device_log.csv, the SIMULATED log of a tracker with a fault that was planted in it.

No real device made these numbers. A cart moves along a rail, and its position is read once a
second. The device runs a Kalman filter, and saves power from t = 120 s on by reading the sensor
with a shorter exposure. Its firmware then has the fault: it takes the sensor's reported standard
deviation, 3 m, for the variance. Before that the two are both 1, so the fault does not show.
"""

from pathlib import Path

import numpy as np

ROWS, POWER_SAVING_FROM = 240, 120
F = np.array([[1.0, 1.0], [0.0, 1.0]])
Q = 0.05 * np.array([[1 / 3, 1 / 2], [1 / 2, 1.0]])

rng = np.random.default_rng(0)
mean, P = np.zeros(2), np.diag([25.0, 1.0])
state = rng.multivariate_normal(mean, P, method="cholesky")
lines = [
    "# SIMULATED by simulate.py with a planted fault; no real device made this log",
    "time,reading,accuracy,ref_pos,ref_vel,pos,vel,p_pp,p_pv,p_vv,innov,innov_var",
]
for time in range(1, ROWS + 1):
    state = rng.multivariate_normal(F @ state, Q, method="cholesky")
    accuracy = 1.0 if time < POWER_SAVING_FROM else 3.0
    reading = state[0] + accuracy * rng.standard_normal()

    mean, P = F @ mean, F @ P @ F.T + Q
    innovation, variance = reading - mean[0], P[0, 0] + accuracy  # the fault: not squared
    gain = P[:, 0] / variance
    mean, P = mean + gain * innovation, P - variance * np.outer(gain, gain)

    numbers = [reading, accuracy, *state, *mean, P[0, 0], P[0, 1], P[1, 1], innovation, variance]
    lines.append(",".join([str(time), *(f"{number:.4f}" for number in numbers)]))
Path(__file__).with_name("device_log.csv").write_text("\n".join(lines) + "\n")
