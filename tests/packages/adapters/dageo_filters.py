"""The ES-MDA of dageo."""

import dageo
import numpy as np

from filterbench import Unsuitable


def esmda(ensemble, observation, problem, rng):
    variances = problem.R.diagonal()
    if not np.array_equal(problem.R, np.diag(variances)):
        raise Unsuitable("dageo takes independent errors only")
    deviations = np.sqrt(variances)
    return dageo.esmda(
        ensemble, problem.observe, observation, deviations, return_post_data=False, random=rng
    )
