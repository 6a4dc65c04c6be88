"""Bounded records of a run, for figures."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle

MAX_POINTS = 200
SERIES_REPLICATES = 64  # curves come from the first replicates only
_MAX_MAP_SIDE = 100
_TRACED = 3  # variables


class Curve(NamedTuple):
    x: Array
    values: Array
    """(rows, points): a row for each replicate."""
    summary: Literal["median", "mean", "share", "single"] = "median"
    y: Array | None = None
    """The second coordinate, for a map."""


class TimeBins:
    """A quantity's means over at most MAX_POINTS stretches of the run."""

    def __init__(self, cycles: int, replicates: int) -> None:
        self._width = math.ceil(cycles / MAX_POINTS)
        count = math.ceil(cycles / self._width)
        self._ends = np.minimum(self._width * np.arange(1, count + 1), cycles)
        self._sums, self._counts = np.zeros((count, replicates)), np.zeros((count, 1))

    def add(self, cycles: Array, values: Array) -> None:
        np.add.at(self._sums, (cycles - 1) // self._width, values)
        np.add.at(self._counts, (cycles - 1) // self._width, 1)

    def means(self) -> Curve:
        """Stretches that a diverged run never reached are NaN."""
        return Curve(self._ends, (self._sums / self._counts).T)

    def running(self, finish: Callable[[Array], Array]) -> Curve:
        """A function of the mean from the first cycle up to each stretch's end."""
        running = finish(self._sums.cumsum(axis=0) / self._counts.cumsum(axis=0))
        return Curve(self._ends, np.where(self._counts > 0, running, np.nan).T)


def count_in_bins(values: Array, edges: Sequence[float]) -> Array:
    """Counts (replicates, bins) of each row's values; those outside go to the outer bins."""
    rows, bins = len(values), len(edges) - 1
    places = np.searchsorted(edges[1:-1], values) + bins * np.arange(rows)[:, None]
    return np.bincount(places[~np.isnan(values)], minlength=rows * bins).reshape(rows, bins)


def _observed_places(sensor: Sensor) -> dict[int, int]:
    """For each traced variable that is observed directly, the first observation of it."""
    indices = getattr(sensor.operator, "indices", []) if sensor.has_covariance else []
    places: dict[int, int] = {}
    for place, variable in enumerate(indices):
        if 0 <= variable < _TRACED:
            places.setdefault(int(variable), place)
    return places


class TrajectoryRecorder:
    """The first replicate's last cycles: a few variables over time, and the model's map."""

    def __init__(self, cycles: int, series: tuple[str, ...]) -> None:
        self._first = cycles - MAX_POINTS + 1 if "trajectory" in series else cycles + 1
        self._map_at = cycles if "map" in series else 0
        self._points: dict[str, list[tuple[int, float]]] = {}
        self._maps: dict[str, Curve] = {}
        self._places = lru_cache(1)(_observed_places)

    def analysis(self, cycle: Cycle, block: Block, mean: Array) -> None:
        assert cycle.truth is not None
        if cycle.number >= self._first:
            sensor, truth = block.problem.sensor, cycle.truth[0]
            for i in range(min(mean.shape[1], _TRACED)):
                found = {"truth": truth[i], "estimate": mean[0, i]}
                if (place := self._places(sensor).get(i)) is not None:
                    seen = sensor.angles.nearest(cycle.observation[0], truth[i])
                    found["observation"] = seen[place]
                for name, value in found.items():
                    self._points.setdefault(f"{name}_{i}", []).append((cycle.number, value))
        if cycle.number == self._map_at:
            for name, state in (("truth", cycle.truth[0]), ("estimate", block.mean[0])):
                field = block.problem.model.field(state)
                stride = math.ceil(max(field.shape) / _MAX_MAP_SIDE)
                y, x, field = (
                    a[::stride, ::stride].ravel() for a in (*np.indices(field.shape), field)
                )
                self._maps[f"map_{name}"] = Curve(x, field[None], "single", y)

    def finish(self) -> dict[str, Curve]:
        columns = {name: np.array(points).T for name, points in self._points.items()}
        return {name: Curve(x, y[None], "single") for name, (x, y) in columns.items()} | self._maps
