"""Changes that make a probe acceptable to a filter that takes only some problems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filterbench.conformance.probing.probe import Need, Probe, is_direct
from filterbench.models import InitialLaw, Network, Ocean, Sensor, System
from filterbench.models.covariance import Diagonal
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.ocean.altimetry import SurfaceHeight


class Restriction(NamedTuple):
    """A change to a probe. A probe that needs anything in `rules_out` is skipped instead."""

    description: str
    apply: Callable[[Probe], Probe]
    rules_out: tuple[Need, ...] = ()


def resize(probe: Probe, size: int, quantities: int) -> Probe:
    """The probe with `size` variables and `quantities` observations.

    A smaller one keeps the first of each. A larger one repeats them, weakly coupled.
    """
    if (size, quantities) == (probe.size, probe.quantities):
        return probe
    copy_of, variable = np.divmod(np.arange(size), probe.size)
    turn, quantity = np.divmod(np.arange(quantities), probe.quantities)

    def blocks(matrix: Array, places: Array, copies: Array) -> Array:
        return np.where(np.equal.outer(copies, copies), matrix[np.ix_(places, places)], 0.0)

    def operator(matrix: Array) -> Array:
        own = np.equal.outer(turn % (copy_of[-1] + 1), copy_of)
        coupling = 0 if is_direct(matrix) else 0.3 * np.cos(np.add.outer(quantity, 2 * variable))
        return np.where(own, matrix[np.ix_(quantity, variable)], coupling)

    transition = blocks(probe.F, variable, copy_of)
    if not np.array_equal(probe.F, np.diag(probe.F.diagonal())):
        transition += np.where(np.equal.outer(copy_of, copy_of), 0.0, 0.2 * np.eye(size, k=1))
    return probe.replace(
        F=transition,
        Q=blocks(probe.Q, variable, copy_of),
        P0=blocks(probe.P0, variable, copy_of),
        start=probe.start[variable],
        drift=np.broadcast_to(probe.drift, probe.size)[variable],
        sensors=tuple((operator(H), blocks(R, quantity, turn)) for H, R in probe.sensors),
        innovation_size=np.broadcast_to(probe.innovation_size, probe.quantities)[quantity],
        observations=None if probe.observations is None else probe.observations[:, quantity],
    )


def fixed_sizes(size: int, quantities: int) -> Restriction:
    rules_out = [Need.OWN_SIZES]
    if size == 1:
        rules_out.append(Need.VARIABLES)
    if quantities == 1:
        rules_out.append(Need.OBSERVATIONS)
    description = f"with n = {size} and p = {quantities}"
    return Restriction(description, lambda probe: resize(probe, size, quantities), tuple(rules_out))


def _observe_directly(probe: Probe) -> Probe:
    units = np.eye(probe.size)
    return probe.replace(
        sensors=tuple((units[np.abs(H).argmax(axis=1)], R) for H, R in probe.sensors)
    )


class _OceanProbe(Probe):
    """A tiny ocean under an altimeter. It has no matrices F and Q."""

    def system(self) -> System:
        return _tiny_ocean()

    @property
    def spreads(self) -> Array:
        return np.full(self.size, 1e-3)

    def step(self, states: Array) -> Array:
        return self.system().model.advance(states, 1)

    def innovation(self, cycle: int) -> Array:
        heights = 0.01 * np.cos(cycle + np.arange(self.quantities))
        return self.innovation_size * heights[self.present(cycle)]


def _tiny_ocean() -> System:
    ocean = Ocean(columns=6, rows=9)
    height, still = SurfaceHeight(ocean, 3), Diagonal(np.zeros(ocean.size))
    network = Network([Sensor(height, Diagonal(np.full(len(height.sites), 1e-4)))], ocean.size)
    law = InitialLaw(read_only(ocean.advance(np.zeros(ocean.size), 20)), still)
    return System(ocean, 1, still, network, lambda: law)


def _on_the_ocean(probe: Probe) -> Probe:
    system, empty = _tiny_ocean(), np.zeros((0, 0))
    sensor = system.network.at(1)
    sensors = ((sensor.operator(np.eye(system.model.size)).T, sensor.noise.matrix),)
    found = _OceanProbe(empty, empty, empty, system.initial.mean, sensors)
    return found.replace(
        cycles=probe.cycles, innovation_size=probe.innovation_size, missing=probe.missing
    )


NO_NOISE = Restriction(
    "without model noise", lambda probe: probe.replace(Q=0 * probe.Q), (Need.NOISE,)
)
DIRECT = Restriction("with direct observations", _observe_directly)
ONE_OBSERVATION = Restriction(
    "with one observation", lambda probe: resize(probe, probe.size, 1), (Need.OBSERVATIONS,)
)
ONE_VARIABLE = Restriction(
    "with one variable", lambda probe: resize(probe, 1, probe.quantities), (Need.VARIABLES,)
)
OCEAN = Restriction("on the ocean", _on_the_ocean)
