"""Whether a user's model and operator resolve differences as small as a filter's errors."""

import numpy as np

from filterbench.models.derivatives.rounding_warnings import warn_of_rounding
from filterbench.models.numerics.arrays import Array
from filterbench.twin.blocks import Block

_HARMLESS = 0.3  # a grain of so many standard deviations adds under 1% to a variance
_MOST_VARIABLES = 5000  # measuring a grain takes a few hundred states
_REMEDY = "compute in double precision, or move the origin nearer to the state"


@np.errstate(all="ignore")
def check_resolution(block: Block) -> None:
    """After a run: warn of rounding that is not small beside the errors that the filter states."""
    problem, alive = block.problem, np.flatnonzero(np.isfinite(block.mean).all(axis=1))
    if not len(alive) or problem.size > _MOST_VARIABLES:
        return
    row, sensor = alive[0], problem.sensor
    state = block.mean[row]
    grain = sensor.operator.grain(sensor.operator, state) if sensor.has_covariance else None
    if grain is not None and (place := _too_coarse(grain, sensor.noise.variances)) is not None:
        warn_of_rounding(
            f"the observation function rounds quantity {place} in steps that are not small beside "
            f"its error, as single precision does far from the origin; {_REMEDY}"
        )
    model, steps, noise = problem.transition.legs[0]
    if model.is_random or model.costly:
        return
    grain = model.grain(lambda states: model.advance(states, steps), state, steps)
    if grain is None or (belief := block.belief()) is None:
        return
    variances = np.maximum(belief.variances[row], noise.variances)
    if (place := _too_coarse(grain, variances)) is not None:
        warn_of_rounding(
            f"the model rounds variable {place} in steps that are not small beside the filter's "
            f"spread, as single precision does far from the origin; {_REMEDY}"
        )


def _too_coarse(grain: Array, variances: Array) -> int | None:
    """The first output that has too large a grain."""
    coarse = (grain > _HARMLESS * np.sqrt(variances)) & (variances > 0)
    return int(coarse.argmax()) if coarse.any() else None
