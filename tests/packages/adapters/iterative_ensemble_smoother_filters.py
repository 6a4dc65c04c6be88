"""The ES-MDA of iterative_ensemble_smoother, whose members are columns."""

import numpy as np
from iterative_ensemble_smoother import ESMDA

from filterbench import Unsuitable


def _analysis(ensemble, observation, covariance, problem, rng):
    smoother = ESMDA(covariance, observation, seed=rng)
    for _ in range(smoother.num_assimilations()):
        # By default it drops the smallest singular values, which is an approximation.
        smoother.prepare_assimilation(Y=problem.observe(ensemble).T, truncation=1.0)
        ensemble = smoother.assimilate_batch(X=ensemble.T).T
    return ensemble


def esmda(ensemble, observation, problem, rng):
    return _analysis(ensemble, observation, problem.R, problem, rng)


def esmda_with_variances(ensemble, observation, problem, rng):
    variances = problem.R.diagonal()
    if not np.array_equal(problem.R, np.diag(variances)):
        raise Unsuitable("a vector of variances cannot describe correlated errors")
    return _analysis(ensemble, observation, variances, problem, rng)
