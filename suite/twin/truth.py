"""True trajectories and their observations, made cycle by cycle so that memory stays flat."""

from collections.abc import Iterator

import numpy as np

from filterbench.models.arrays import Array
from filterbench.models.initial import InitialLaw
from filterbench.spec.building import World
from filterbench.twin.loop import Cycle
from filterbench.twin.seeds import Seeds


def centres(world: World, seeds: Seeds) -> Array:
    """Each replicate's initial mean (R, n), after its spin-up."""
    count = len(seeds.replicates)
    states = np.tile(world.start, (count, 1))
    if world.spin_up:
        rng = seeds.streams("spin-up")
        states = states + world.spin_up_noise.sample(rng, (count,))
        for _ in range(world.spin_up):
            states = world.true.forecast(states, rng)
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
        truth = world.true.forecast(truth, truth_rng)
        sensor = world.true.network.at(number)
        observation = sensor.operator(truth) + sensor.sample_noise(observation_rng, block)
        yield Cycle(number, observation, None, truth)
