"""FilterPy 1.4.1: the EnKF's `predict` moves the members, and leaves `x` where it was.

`P` is then taken about that old `x`. Release 1.4.5 moves both.
"""

import numpy as np
from filterpy.kalman import EnsembleKalmanFilter


def found_and_exact():
    """The forecast of a state that is known to be 0, by a model without noise that adds 1."""
    enkf = EnsembleKalmanFilter(
        np.zeros(1), np.zeros((1, 1)), dim_z=1, dt=1, N=10, hx=lambda x: x, fx=lambda x, dt: x + 1
    )
    enkf.Q = np.zeros((1, 1))
    enkf.predict()
    return enkf.x[0], 1.0


if __name__ == "__main__":
    print("The mean is {:.3f}, and the exact one is {:.3f}.".format(*found_and_exact()))
