"""The prediction-error filter (PEF) of Hoang and Baraille (2011), and its named variants.

Samples of the prediction error are the columns of P in the gain (11):

    K = P·Θ·(HP)ᵀ[(HP)(HP)ᵀ + R]⁻¹,  Θ = diag(θ).

With Θ = I this is the Kalman gain of the covariance PPᵀ. No Riccati equation sets the size of
that covariance: `amplitude` does, and adaptation may then correct it direction by direction.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from annotated_types import Ge, Le

from filterbench.filters.adaptive.gain import Adaptation, AdaptiveGain
from filterbench.filters.adaptive.prediction_errors import offline_samples
from filterbench.filters.numerics.decompositions import leading_rows
from filterbench.filters.numerics.ensembles import gain_times
from filterbench.filters.numerics.sampling import random_frame
from filterbench.filters.protocol import Count
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Positive

Sampling = Literal["online", "offline"]
Iterations = Annotated[int, Ge(0), Le(1_000_000)]

_DESCRIBED_SIZE = 8  # the largest state whose gain and steady errors are reported


@dataclass(eq=False)
class PEF(AdaptiveGain):
    """`vectors` samples (default: one per variable), from perturbations of length `amplitude`.

    They begin as the rows of `start`, or at random, and go through `iterations` cycles of a free
    run. Offline, P is then fixed: the last samples, or those of the last `averaged` iterations
    (15). Online, the iteration goes on along the filter's own analyses.
    """

    vectors: Count | None = None
    amplitude: Positive = 1.0
    sampling: Sampling = "online"
    iterations: Iterations = 0
    averaged: Count = 1
    start: list[list[float]] | None = None

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return int(size * (parameters.get("vectors") or size) * parameters.get("averaged", 1))

    def __post_init__(self) -> None:
        # It loads SciPy's slow `linalg`. In `update`, that would count as the filter's time.
        from filterbench.filters.adaptive.steady_state import steady_state

        self._steady_state = steady_state
        problem, online = self.problem, self.sampling == "online"
        if self.averaged > (1 if online else max(self.iterations, 1)):
            raise ValueError('averaged needs sampling = "offline" and at least as many iterations')
        first = self.amplitude * self._first_directions()
        recent = deque([first], maxlen=self.averaged)
        state = problem.initial_mean
        recent.extend(
            offline_samples(self.step_together, state, first, self.amplitude, self.iterations)
        )
        samples = leading_rows(np.concatenate(recent, axis=1) / np.sqrt(len(recent)), problem.size)
        self.begin(samples.shape[1], samples, self.amplitude if online else None)
        network = problem.system.network
        learns = online or self.adaptation != "none"
        sensors_vary = len(network.sensors) > 1 or network.shift or problem.system.sensors_change
        varies = learns or sensors_vary or problem.system.dynamics_change
        self._gain_is_constant = problem.sensor.operator.is_linear and not varies

    def _first_directions(self) -> Array:
        size = self.problem.size
        count = self.vectors or (size if self.start is None else len(self.start))
        if count > size:
            raise ValueError(f"vectors must not exceed the {size} state variables")
        if self.start is None:
            return random_frame(self.rng, count, size)
        if [len(row) for row in self.start] != [size] * count or not count:
            raise ValueError(f"start must have a row of {size} numbers for each of the vectors")
        if not np.isfinite(self.start).all() or np.linalg.matrix_rank(self.start) < count:
            raise ValueError("the rows of start must be finite and linearly independent")
        return np.tile(self.start, (len(self.rng), 1, 1))

    def correction(self, theta: Array, innovation: Array) -> Array:
        sensor = self.problem.sensor
        observed = sensor.operator.tangent(self.mean, self.samples)
        weights = gain_times(innovation, np.eye(theta.shape[-1]), observed, 1.0, sensor.noise)
        return (theta * weights) @ self.samples

    def update(self, observation: Array) -> None:
        super().update(observation)
        complete = observation.shape[1] == self.problem.system.network.most_quantities
        described = self._gain_is_constant and self.diagnostics
        if self.problem.size <= _DESCRIBED_SIZE and complete and not described:
            self._describe_gain(*observation.shape)

    def _describe_gain(self, replicates: int, quantities: int) -> None:
        exact = self._gain_is_constant and isinstance(self.problem.model, Linear)
        if quantities > 1 and not exact:
            return
        units = np.tile(np.eye(quantities), (replicates, 1, 1))
        gains = self.correction(self.theta[:, None], units).mT
        if quantities == 1:
            self.diagnostics["gain"] = gains[..., 0]
        if exact:
            self.diagnostics |= self._steady_state(self.problem, gains)


@dataclass(eq=False)
class APEF(PEF):
    """The adaptive PEF."""

    adaptation: Adaptation = "spsa"


@dataclass(eq=False)
class NAF(PEF):
    """The non-adaptive filter of the paper's table II: a constant gain from offline samples."""

    sampling: Sampling = "offline"
    iterations: Iterations = 100


@dataclass(eq=False)
class FOAF(NAF):
    """The full-order adaptive filter: the NAF, with Θ adapted."""

    adaptation: Adaptation = "spsa"
