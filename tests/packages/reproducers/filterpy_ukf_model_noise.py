"""FilterPy 1.4.5: the UKF's gain leaves out the latest Q. Release 2.0.0 includes it.

The analysis uses the sigma points of the forecast, which were formed before Q was added.
"""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter


def found_and_exact():
    """The mean of a random walk from 0, after a 1 is observed. P, Q and R are 1 by default."""
    points = MerweScaledSigmaPoints(1, alpha=1.0, beta=2.0, kappa=0.0)
    ukf = UnscentedKalmanFilter(1, 1, dt=1, hx=lambda x: x, fx=lambda x, dt: x, points=points)
    ukf.predict()
    ukf.update(np.ones(1))
    return ukf.x[0], 2 / 3  # (P + Q)/(P + Q + R)


if __name__ == "__main__":
    print("The mean is {:.3f}, and the exact one is {:.3f}.".format(*found_and_exact()))
