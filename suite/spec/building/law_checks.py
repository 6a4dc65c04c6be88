"""Whether a user's sampler and log density are the same law.

Take draws from the law at two states a and b, and let w = p_b/(p_a + p_b) be what the density says
of each draw's origin. If it is the sampler's law, the mean of w under a, the mean of 1 − w under b,
and the sum of the two means of w(1 − w) are all ∫p_a·p_b/(p_a + p_b). The terms are bounded, so a
few thousand draws show a wrong width, or a missing term that depends on the state.
"""

import numpy as np
from scipy.special import expit

from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import BadKey
from filterbench.spec.building.trial_functions import value_or_nan

_DRAWS, _STANDARD_ERRORS = 3000, 6.0
_KEY = "observations.law"


def check_law(sensor: Sensor, start: Array, scales: Array) -> None:
    """Raise BadKey if the two disagree near `start` (n,). `scales` (n,) are typical deviations."""

    def draws(state: Array, seed: int, count: int = _DRAWS) -> Array:
        return sensor.sample(np.random.default_rng(seed), np.tile(state, (count, 1)))

    here = draws(start, 0)
    if not np.array_equal(here, draws(start, 0), equal_nan=True):
        raise BadKey(f"{_KEY}.sampler", "draws from another generator; use its argument `rng`")
    own = sensor.log_density(here, start)
    if not np.isfinite(own).all():
        raise BadKey(
            f"{_KEY}.log_likelihood",
            f"is {own[~np.isfinite(own)][0]} for a draw of the sampler at the initial mean; it "
            "takes the observation first, as in log_likelihood(y, x)",
        )
    other = _distinguishable_state(sensor, start, scales, here[:200])
    if other is None:
        return
    there = draws(other, 1)
    w_here = expit(sensor.log_density(here, other) - own)
    w_there = expit(sensor.log_density(there, other) - sensor.log_density(there, start))
    for first, second in (
        (w_here, 1 - w_there),
        (w_here**2, w_there * (1 - w_there)),
    ):
        error = np.sqrt((first.var() + second.var()) / _DRAWS)
        if abs(first.mean() - second.mean()) > _STANDARD_ERRORS * error + 0.003:
            raise BadKey(
                _KEY,
                "its log_likelihood is not the density of what its sampler draws; compare their "
                "widths, and keep every term of the density that depends on x",
            )


def _distinguishable_state(
    sensor: Sensor, start: Array, scales: Array, draws: Array
) -> Array | None:
    """The nearest state whose law clearly differs from that at `start`: the test is sharpest there.

    If the density's domain ends first, this is the last state within it, or None.
    """
    direction = scales * np.random.default_rng(0).uniform(0.5, 1.0, len(start))
    at_start, found = sensor.log_density(draws, start), None
    for distance in 2.0 ** np.arange(-12, 5):
        state = start + distance * direction
        log_odds = value_or_nan(sensor.log_density, draws, state) - at_start
        if np.isnan(log_odds).any():
            break
        found = state
        if np.abs(expit(log_odds) - 0.5).mean() > 0.15:
            break
    return found
