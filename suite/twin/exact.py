"""The exact filter's means on the same observations, for the metric `exact_distance`."""

from typing import Any

import numpy as np

from filterbench.filters.kalman.extended import KF
from filterbench.filters.particle.grid import GridFilter
from filterbench.models import Gaussian, Linear, System
from filterbench.models.numerics.arrays import Array
from filterbench.spec.building.system import Truth
from filterbench.spec.schema.experiment import Setting
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.recording import Truths
from filterbench.twin.seeds import Seeds

MAX_EXACT_NUMBERS = 200_000  # cycles × variables, which are kept for each replicate of a block
_CACHED_NUMBERS = 20_000_000
_cache: dict[tuple[Any, ...], Array] = {}


def exact_filter(setting: Setting, system: System) -> tuple[Any, dict[str, Any]]:
    """The Kalman filter where that is exact, and otherwise the grid filter; with its parameters."""
    is_linear_gaussian = isinstance(system.model, Linear) and all(
        sensor.operator.is_linear and isinstance(sensor.law, Gaussian)
        for sensor in system.network.sensors
    )
    if is_linear_gaussian and not (system.has_angles or setting.initial.database):
        return KF, {}
    return GridFilter, {"points": setting.metrics.exact_points}


class _Means:
    def __init__(self, cycles: int, shape: tuple[int, ...]) -> None:
        self.all = np.full((cycles, *shape), np.nan)

    def forecast(self, cycle: Cycle, block: Block) -> None:
        pass

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self.all[cycle.number - 1] = block.mean


def exact_means(setting: Setting, system: System, truth: Truth, seeds: Seeds) -> Array:
    """(cycles, replicates, n), for the problem as the filters are told it.

    Every entry needs the same, so they are cached for as long as the system is.
    """
    cycles, (factory, parameters) = setting.run.cycles, exact_filter(setting, system)
    shared = system, cycles, *parameters.values(), seeds.seed, seeds.purpose, setting.recording
    keys = [(*shared, replicate) for replicate in seeds.replicates]
    if all(key in _cache for key in keys):
        return np.stack([_cache[key] for key in keys], axis=1)
    truths = Truths(setting, system, truth, seeds)
    law = truths.initial
    block = Block(factory, parameters, system, law, seeds.sequences("exact"))
    means = _Means(cycles, law.mean.shape)
    run_cycles(block, truths.cycles(), means)
    if sum(kept.size for kept in _cache.values()) > _CACHED_NUMBERS:
        _cache.clear()
    _cache.update(zip(keys, means.all.swapaxes(0, 1), strict=True))
    return means.all
