"""True trajectories and their observations, made cycle by cycle so that memory stays flat."""

import hashlib
from collections.abc import Iterator

import numpy as np

from filterbench.models.arrays import Array
from filterbench.models.initial import InitialLaw
from filterbench.models.streams import Streams
from filterbench.models.system import System
from filterbench.spec.building import World
from filterbench.twin.loop import Cycle
from filterbench.twin.seeds import Seeds

_REMEMBERED_BYTES = 256e6
_remembered: dict[tuple[object, int, bytes], Array] = {}


def _run(system: System, states: Array, rng: Streams, cycles: int) -> Array:
    """True states after some cycles. A costly model's are remembered for the next entry."""
    if not (system.model.costly and system.noise.is_zero):
        for _ in range(cycles):
            states = system.forecast(states, rng)
        return states
    rows = []
    for state in states:
        key = system.model, cycles * system.steps, hashlib.sha256(state.tobytes()).digest()
        if key not in _remembered:
            _remembered[key] = system.model.advance(state, cycles * system.steps)
        rows.append(_remembered[key])
        while sum(kept.nbytes for kept in _remembered.values()) > _REMEMBERED_BYTES:
            del _remembered[next(iter(_remembered))]
    return np.stack(rows)


def centres(world: World, seeds: Seeds) -> Array:
    """Each replicate's initial mean (R, n), after its spin-up."""
    count = len(seeds.replicates)
    states = np.tile(world.start, (count, 1))
    if world.spin_up:
        rng = seeds.streams("spin-up")
        states = states + world.spin_up_noise.sample(rng, (count,))
        states = _run(world.true, states, rng, world.spin_up)
    return states


def told_law(world: World, centre: Array) -> InitialLaw:
    """The initial law of a block. A database says nothing of where the truths start."""
    law = world.told.initial
    return law.centred_on(
        centre if law.database is None else np.broadcast_to(law.mean, centre.shape)
    )


def twin_cycles(world: World, centre: Array, seeds: Seeds, cycles: int) -> Iterator[Cycle]:
    truth_rng, observation_rng = seeds.streams("truth"), seeds.streams("observations")
    block = (len(centre),)
    truth = centre + world.truth_offset + world.truth_noise.sample(truth_rng, block)
    for number in range(1, cycles + 1):
        truth = _run(world.true, truth, truth_rng, 1)
        sensor = world.true.network.at(number)
        observation = sensor.operator(truth) + sensor.sample_noise(observation_rng, block)
        yield Cycle(number, observation, None, truth)
