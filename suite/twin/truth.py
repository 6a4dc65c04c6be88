"""True trajectories and their observations, a few cycles at a time so that memory stays flat."""

import hashlib
from collections.abc import Iterator

import numpy as np

from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Streams
from filterbench.models.observations.laws import Gaussian
from filterbench.models.observations.operators import MatrixOperator, Selection
from filterbench.models.system import System
from filterbench.spec.building.system import Truth
from filterbench.twin.loop import Cycle
from filterbench.twin.seeds import Seeds

_CACHED_BYTES = 256e6
_NUMBERS_AHEAD, _CYCLES_AHEAD = 2**14, 64
_remembered: dict[tuple[object, int, bytes], Array] = {}


def _is_worth_caching(system: System) -> bool:
    model = system.model
    return (
        model.costly
        and system.noise.is_zero
        and not (system.dynamics_change or system.inputs or model.is_random)
    )


def _cache_owner(system: System) -> object:
    """What truths are cached under: the model, unless it cannot be a key."""
    try:
        hash(system.model)
    except TypeError:  # as for a plain dataclass
        return system
    return system.model


def _advance(system: System, states: Array, rng: Streams, numbers: range) -> Array:
    """True states after some cycles. A costly model's are cached for the next entry."""
    if not _is_worth_caching(system):
        for cycle in numbers:
            states = system.forecast(states, rng, cycle)
        return states
    rows, cycles, owner = [], len(numbers), _cache_owner(system)
    for state in states:
        key = owner, cycles * system.steps, hashlib.sha256(state.tobytes()).digest()
        if key not in _remembered:
            _remembered[key] = system.model.advance(state, cycles * system.steps)
        rows.append(_remembered[key])
        while sum(kept.nbytes for kept in _remembered.values()) > _CACHED_BYTES:
            del _remembered[next(iter(_remembered))]
    return np.stack(rows)


def initial_means(truth: Truth, seeds: Seeds) -> Array:
    """Each replicate's initial mean (replicates, n), after its spin-up."""
    count = len(seeds.replicates)
    states = np.tile(truth.start, (count, 1))
    if truth.spin_up:
        rng = seeds.streams("spin-up")
        states = states + truth.spin_up_noise.sample(rng, (count,))
        states = _advance(truth.system, states, rng, range(1 - truth.spin_up, 1))
    return states


def filter_initial_law(system: System, truth: Truth, centre: Array) -> InitialLaw:
    """Return the initial law that the filters are given, with a mean (replicates, n).

    It is centred on `centre`, from `initial_means`, unless the filters have a `filter_mean` or a
    database of states.
    """
    law, centre = system.initial, truth.layout.of_start(centre) if truth.layout else centre
    return law.centred_on(centre if truth.shares_mean else np.broadcast_to(law.mean, centre.shape))


def twin_cycles(truth: Truth, centre: Array, seeds: Seeds, cycles: int) -> Iterator[Cycle]:
    """Yield each cycle's true states and observations.

    Args:
        truth: The system that makes them, and how its states start.
        centre: (replicates, n), from `initial_means`. The first true states are drawn around it.
        seeds: The replicates' random streams.
        cycles: How many cycles to yield.
    """
    truth_rng, observation_rng = seeds.streams("truth"), seeds.streams("observations")
    states = centre + truth.offset + truth.spread.sample(truth_rng, (len(centre),))
    system, count = truth.system, len(states)
    ahead = (
        min(max(_NUMBERS_AHEAD // states.size, 1), _CYCLES_AHEAD)
        if _can_observe_in_batches(system)
        else 1
    )
    streams = np.tile(np.arange(count), ahead)
    for first in range(1, cycles + 1, ahead):
        numbers, stretch = range(first, min(first + ahead, cycles + 1)), []
        for number in numbers:
            states = _advance(system, states, truth_rng, range(number, number + 1))
            stretch.append(states)
        rows = np.concatenate(stretch)
        observations = system.sensor(first).sample(observation_rng[streams[: len(rows)]], rows)
        if truth.layout:
            rows = truth.layout.of_truth(rows)
        for number, start in zip(numbers, range(0, len(rows), count), strict=True):
            own = slice(start, start + count)
            yield Cycle(number, observations[own], None, rows[own])


def _can_observe_in_batches(system: System) -> bool:
    """Whether observing several cycles in one call gives the numbers of observing them in turn."""
    (sensor, *others), changes = system.network.sensors, system.dynamics_change
    is_plain = type(sensor.law) is Gaussian and type(sensor.operator) in (Selection, MatrixOperator)
    return is_plain and not (others or changes or system.network.shift or sensor.depends_on)
