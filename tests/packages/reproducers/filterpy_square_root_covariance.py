"""FilterPy 1.4.5: the square-root filter keeps L with P = LLᵀ, and shows LᵀL as its `P`.

Its mean is not affected. Release 2.0.0 shows LLᵀ.
"""

import numpy as np
from filterpy.kalman import SquareRootKalmanFilter


def found_and_exact():
    """The first variance of a covariance that is set, and then read."""
    P = np.array([[1.0, 0.8], [0.8, 1.0]])
    square_root = SquareRootKalmanFilter(dim_x=2, dim_z=1)
    square_root.P = P
    return square_root.P[0, 0], P[0, 0]


if __name__ == "__main__":
    print("The variance is {:.3f}, and the exact one is {:.3f}.".format(*found_and_exact()))
