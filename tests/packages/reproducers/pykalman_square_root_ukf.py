"""pykalman 0.11.2: the square-root UKF has a wrong gain when the innovations are correlated.

With an innovation covariance S = UᵀU, the gain divides by UUᵀ. Here the covariance then turns NaN,
which NumPy warns of.
"""

import numpy as np
from pykalman.sqrt import AdditiveUnscentedKalmanFilter


def found_and_exact():
    """The first variable's mean after a cycle of a random walk, with H = Q = R = I."""
    P, identity = np.array([[4.0, 3.0], [3.0, 4.0]]), np.eye(2)
    observation = np.array([1.0, 0.0])
    ukf = AdditiveUnscentedKalmanFilter(
        transition_functions=lambda state: state,
        observation_functions=lambda state: state,
        transition_covariance=identity,
        observation_covariance=identity,
    )
    mean, _ = ukf.filter_update(np.zeros(2), P, observation)
    forecast = P + identity
    return mean[0], (forecast @ np.linalg.solve(forecast + identity, observation))[0]


if __name__ == "__main__":
    print("The mean is {:.3f}, and the exact one is {:.3f}.".format(*found_and_exact()))
