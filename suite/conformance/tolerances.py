"""The tolerances of the checks, each with its origin, in standard deviations or as fractions."""

import numpy as np

from filterbench.models.numerics.arrays import Array

ROUNDING = 1e4 * float(np.finfo(np.float32).eps)
"""What single precision can lose: a probe's mean is up to 100 spreads from 0, and is squared."""
DOUBLE_ROUNDING = float(np.sqrt(np.finfo(float).eps))
"""What double precision can lose, if a square root halves its digits."""
COARSE = 10 * ROUNDING
"""For a number that is derived from several rounded results, or that neglects a mild curvature."""
STANDARD_ERRORS = 6
"""Chance exceeds this about once in 10⁹ comparisons, or in 10⁵ if the scatter is estimated."""
ENOUGH_REPLICATES = 8
"""To estimate a scatter."""
PARTICLES_PER_DRAW = 5
"""On the probes, so many weighted particles are worth about one independent draw."""
ASSUMED_SIZE = 100
"""The members of an ensemble whose size cannot be measured."""
DISCRETISATION = 0.2
"""The share of a variance that two Euler steps through an analysis with P = R can lose."""
GROSS = 0.5
"""Six standard errors of a mean of 144 draws, which every comparison has at the least."""


def sampling_bias(draws: float) -> float:
    """The relative bias of a gain or a covariance from N draws: about (n + 1)/N, with n = 3."""
    return 4 / draws


def sampling_scatter(draws: float) -> float:
    """The standard error of a variance from so many draws, which exceeds that of a mean."""
    return float(np.sqrt(2 / draws))


def chance(errors: Array, draws: float, independent: bool = True) -> Array:
    """How far from zero the average of `errors` (replicates, ...) may lie by chance.

    Args:
        errors: In standard deviations, one row for each replicate.
        draws: The effective size of each replicate's ensemble.
        independent: False if all the replicates draw the same random numbers.
    """
    count = len(errors) if independent else 1
    scatter = np.asarray(sampling_scatter(draws))
    if count >= ENOUGH_REPLICATES:
        # A filter that scatters far more than its size explains must not hide behind that.
        scatter = np.minimum(errors.std(axis=0, ddof=1), STANDARD_ERRORS / 2 * scatter)
    return sampling_bias(draws) + STANDARD_ERRORS * scatter / np.sqrt(count)
