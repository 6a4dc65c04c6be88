"""The rank histogram filter of Anderson (2010), which takes one observation at a time.

The EAKF fits a normal law to the observed members. This filter lets them speak for themselves:

1. Sorted, the N values cut the line into N + 1 parts of equal prior mass. The density is uniform
   in an inner part. In each tail it is a normal one with the ensemble's variance, shifted so that
   the tail holds 1/(N + 1).
2. Each inner part is weighted by the mean likelihood of its two ends, and a tail by that of its
   one end. The likelihood may be that of any law.
3. The member of rank i moves to the quantile i/(N + 1) of this posterior.
4. The moves are regressed on the variables, and on the quantities that are still to come.

So the update of the observed quantity keeps skewness and several modes, while that of everything
else is linear. The flat likelihood in the tails makes the filter slow to follow an observation far
outside the ensemble. Correlated normal errors are whitened first.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from filterbench.filters.ensemble.base import EnsembleFilter
from filterbench.filters.numerics.likelihoods import (
    quantity_costs,
    require_independent_errors,
    standardised,
)
from filterbench.filters.numerics.localisation import neighbours
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import helper, reducing_kernel
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class RHF(EnsembleFilter):
    """With a `halfwidth`, each regression is multiplied by the taper."""

    halfwidth: Positive | None = None

    def __post_init__(self) -> None:
        if self.halfwidth is not None:
            self._positions = self.problem.positions
        require_independent_errors(self.problem.sensor, local=self.halfwidth is not None)
        if self.problem.sensor.law.takes_variance:
            self.problem.require_invertible_noise()
        super().__post_init__()
        self._edge = float(scipy.special.ndtri(1 / (self.members + 1)))
        self._targets = lru_cache(maxsize=1 + 20_000 // self.problem.size)(self._find_targets)

    def _find_targets(self, sensor: Sensor) -> list[tuple[Array, Array]]:
        """For each quantity, the variables and quantities that it moves, and their tapers."""
        require_independent_errors(sensor, local=self.halfwidth is not None)
        if self.halfwidth is None:
            total = self.problem.size + sensor.noise.size
            return [(np.arange(total), np.ones(total))] * sensor.noise.size
        places, periods = self.problem.observation_positions, self.problem.periods
        everything = np.concatenate([self._positions, places])
        starts, nearby, tapers = neighbours(places, everything, periods, self.halfwidth)
        cuts = starts[1:-1]
        return list(zip(np.split(nearby, cuts), np.split(tapers, cuts), strict=True))

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        sensor, size = self.problem.sensor, self.problem.size
        observed, innovation = self.departures(observation)
        values = standardised(sensor, observation, observed + (observation - innovation)[:, None])
        joint = as_contiguous(np.concatenate([self.anomalies, values], axis=-1).mT)
        scratch = np.empty((3, self.members + 1))
        for k, targets in enumerate(self._targets(sensor)):
            members = joint[:, size + k]
            costs = quantity_costs(sensor.law, observation[:, k, None], members)
            likelihoods = np.exp(costs.min(axis=-1, keepdims=True) - costs)
            order = members.argsort(axis=-1)
            _assimilate(joint, size, size + k, order, likelihoods, self._edge, *targets, scratch)
        shift = joint[:, :size].mean(axis=-1)
        return self.mean + shift, as_contiguous(joint[:, :size].mT - shift[:, None])


@helper
def _tail_depth(share: float, edge: float) -> float:
    """How far below `edge` a unit normal law has this share of the mass that it has below `edge`.

    Newton's method on log Φ, which is concave, so that it converges from any start.
    """
    goal, z = math.log(share * math.erfc(-edge / math.sqrt(2))), edge
    for _ in range(30):
        mass = math.erfc(-z / math.sqrt(2))  # 2Φ(z)
        step = (math.log(mass) - goal) * mass * math.sqrt(math.pi / 2) * math.exp(z * z / 2)
        z -= step
        if not abs(step) > 1e-8:
            break
    return edge - z


@helper
def _find_moves(
    values: Array,
    order: Array,
    likelihoods: Array,
    spread: float,
    edge: float,
    masses: Array,
    moves: Array,
) -> None:
    """Steps 2 and 3, for one replicate. Part j lies between the members of rank j − 1 and j."""
    members, total = len(values), 0.0
    for j in range(members + 1):
        masses[j] = likelihoods[order[max(j - 1, 0)]] + likelihoods[order[min(j, members - 1)]]
        total += masses[j]
    part, passed, each = 0, 0.0, total / (members + 1)
    for rank in range(members):
        below = (rank + 1) * each
        while part < members and passed + masses[part] < below:
            passed, part = passed + masses[part], part + 1
        left, right = values[order[max(part - 1, 0)]], values[order[min(part, members - 1)]]
        if part == 0:
            moved = right - spread * _tail_depth(below / masses[part], edge)
        elif part == members:
            moved = left + spread * _tail_depth((members - rank) * each / masses[part], edge)
        else:
            moved = left + (right - left) * (below - passed) / masses[part]
        moves[order[rank]] = moved - values[order[rank]]


@reducing_kernel
def _assimilate(
    joint: Array,
    size: int,
    row: int,
    order: Array,
    likelihoods: Array,
    edge: float,
    targets: Array,
    tapers: Array,
    scratch: Array,
) -> None:
    """Update `joint` (replicates, n + p, N) in place, by the observation of one of its rows."""
    replicates, _, members = joint.shape
    masses, moves, centred = scratch[0], scratch[1], scratch[2]
    for r in range(replicates):
        values, mean, squares = joint[r, row], 0.0, 0.0
        for i in range(members):
            mean += values[i] - values[0]  # so that equal members have no spread at all
        mean = values[0] + mean / members
        for i in range(members):
            centred[i] = values[i] - mean
            squares += centred[i] ** 2
        if squares == 0:
            continue
        spread = math.sqrt(squares / (members - 1))
        _find_moves(values, order[r], likelihoods[r], spread, edge, masses, moves)
        for place in range(len(targets)):
            if size <= targets[place] <= row:
                continue  # an observation that is already used
            target, slope = joint[r, targets[place]], 0.0
            for i in range(members):
                slope += (target[i] - target[0]) * centred[i]
            slope *= tapers[place] / squares
            for i in range(members):
                target[i] += slope * moves[i]
