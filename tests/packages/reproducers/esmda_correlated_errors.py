"""iterative_ensemble_smoother 1.2.0: with a full R, the perturbations have another covariance.

With R = UᵀU they are drawn as Uz, whose covariance is UUᵀ.
"""

import numpy as np
from iterative_ensemble_smoother import ESMDA


def found_and_exact():
    """The variance of the first variable, after both of N(0, I) are observed."""
    R = np.array([[1.0, 3.0], [3.0, 10.0]])
    rng = np.random.default_rng(0)
    members = rng.standard_normal((2, 4000))
    smoother = ESMDA(R, np.zeros(2), alpha=1, seed=rng)
    smoother.prepare_assimilation(Y=members, truncation=1.0)
    members = smoother.assimilate_batch(X=members)
    return members[0].var(ddof=1), np.linalg.inv(np.eye(2) + np.linalg.inv(R))[0, 0]


if __name__ == "__main__":
    print("The variance is {:.3f}, and the exact one is {:.3f}.".format(*found_and_exact()))
