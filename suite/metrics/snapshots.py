"""What a metric is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filterbench.metrics.belief import Belief
from filterbench.models.angles import NO_ANGLES, Angles
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor


def rms(errors: Array) -> Array:
    """Return the root mean square over the last axis."""
    return np.sqrt(np.einsum("...i,...i", errors, errors) / errors.shape[-1])


@dataclass(eq=False)
class Errors:
    """The estimate less the truth over a stretch of cycles: (cycles, replicates, n)."""

    analysis: Array
    forecast: Array

    @cached_property
    def rmse(self) -> Array:
        return rms(self.analysis)

    @cached_property
    def forecast_rmse(self) -> Array:
        return rms(self.forecast)


@dataclass(eq=False)
class Snapshot:
    """A block of replicates after `predict` or `update`. Costly parts are found on demand.

    `truth` and `mean` are (replicates, n), and `observation` is (replicates, p).
    """

    cycle: int
    truth: Array
    mean: Array
    observation: Array
    sensor: Sensor
    read_belief: Callable[[], Belief | None]
    ties: np.random.Generator
    """For breaking ties among ranks."""
    angles: Angles = NO_ANGLES
    """Of the state. Those of the mean and the belief already lie within π of the truth's."""
    exact_mean: Array | None = None
    with_parameters: "Snapshot | None" = None
    """The same with any estimated parameters after the state."""

    @property
    def whole(self) -> "Snapshot":
        """With all that the operator may read, which includes estimated parameters."""
        return self.with_parameters or self

    @cached_property
    def belief(self) -> Belief | None:
        return self.read_belief()

    @cached_property
    def crps(self) -> tuple[Array, Array] | None:
        """The plain score, and its form for independent draws."""
        return self.belief.crps(self.truth) if self.belief else None

    @cached_property
    def eigenvalues(self) -> Array | None:
        return self.belief.eigenvalues() if self.belief else None


class RunTotals(NamedTuple):
    """What is known only at the end of a run. Times and evaluations are for one replicate."""

    seconds: float
    cycles: int
    evaluations: float | None
    """None if they are unknown."""
    diverged: Array
    smoothed_rmse: Array | None = None
