"""The likelihood of each observed quantity by itself, and the local weights that follow from it.

A *cost* is a negative log-likelihood, up to a constant. If the errors are independent, the cost of
an observation is the sum of those of its quantities, and a filter may take them one at a time or
taper them by distance. Whitening makes correlated normal errors independent, but a whitened
quantity has no place on the grid.
"""

import numpy as np
import scipy

from filterbench.filters.numerics.resampling import normalise_weights
from filterbench.models.covariance import Diagonal
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.observations.laws import ErrorLaw, Gaussian, Law, Poisson, Volatility
from filterbench.models.observations.sensors import Sensor
from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable

_UNIT_NOISE = Diagonal([1.0])


def require_independent_errors(sensor: Sensor, local: bool) -> None:
    """Decline a sensor whose cost is not a sum over quantities, with places if it is `local`."""
    if not isinstance(sensor.law, ErrorLaw | Poisson | Volatility):
        raise Unsuitable(
            "this filter needs the likelihood of each observed quantity, and this law gives only "
            "that of all together"
        )
    if local and sensor.law.takes_variance and not isinstance(sensor.noise, Diagonal):
        raise Unsuitable(
            "a local likelihood needs independent observation errors, and these are correlated; "
            "turn localisation off"
        )


def standardised(sensor: Sensor, observation: Array, expected: Array) -> Array:
    """What `quantity_costs` takes: the errors if the law has any, whitened if R sets their width.

    Args:
        sensor: That of this cycle.
        observation: y, (replicates, p).
        expected: The observed members (replicates, N, p), each angle on the turn that is to count.
    """
    if not isinstance(sensor.law, ErrorLaw):
        return expected
    errors = expected - observation[:, None]
    return sensor.noise.whiten(errors) if sensor.law.takes_variance else errors


def quantity_costs(law: Law, observation: Array, values: Array) -> Array:
    """The cost of each of the `standardised` values, against which `observation` broadcasts."""
    if isinstance(law, Gaussian):  # the same as below, but faster
        return 0.5 * values * values
    if isinstance(law, ErrorLaw):
        return law.misfit(values[..., None], _UNIT_NOISE)
    return -law.log_density(observation[..., None], values[..., None], _UNIT_NOISE)


def global_weights(
    problem: Problem, observation: Array, ensemble: Array, power: float = 1.0
) -> Array:
    """The members' weights (replicates, 1, N) under the whole likelihood, raised to a power."""
    logs = problem.log_likelihood(observation[:, None], ensemble)
    return normalise_weights(power * logs[:, None])[0]


def local_weights(
    problem: Problem,
    observation: Array,
    ensemble: Array,
    starts: Array,
    nearby: Array,
    tapers: Array,
) -> Array:
    """The members' weights (replicates, domains, N), with each cost multiplied by its taper.

    Args:
        problem: In the current cycle.
        observation: y, (replicates, p).
        ensemble: (replicates, N, n).
        starts: Where each domain's part of the two lists begins, as `neighbours` gives it.
        nearby: The domains' observations.
        tapers: Their tapers.
    """
    sensor, (replicates, members, _) = problem.sensor, ensemble.shape
    require_independent_errors(sensor, local=True)
    expected = sensor.angles.nearest(problem.observe(ensemble), observation[:, None])
    values = standardised(sensor, observation, expected)
    costs = quantity_costs(sensor.law, observation[:, None], values).reshape(-1, values.shape[2])
    tapers = np.maximum(tapers, np.finfo(float).tiny)  # a cost may be infinite, and 0·∞ is NaN
    matrix = scipy.sparse.csr_array((tapers, nearby, starts), (len(starts) - 1, costs.shape[1]))
    totals = (matrix @ costs.T).reshape(-1, replicates, members)
    return normalise_weights(as_contiguous(-totals.swapaxes(0, 1)))[0]
