"""The truths of some replicates: simulated from their seeds, or read from an exported test set."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.system import System
from filterbench.spec.building.system import Truth
from filterbench.spec.schema.experiment import Setting
from filterbench.twin.loop import Cycle
from filterbench.twin.seeds import Seeds
from filterbench.twin.truth import filter_initial_law, initial_means, twin_cycles

TEST_FILE, TRUTH_FILE = "test.npz", "test-truth.npz"


class Runs(NamedTuple):
    observations: Array
    """(runs, cycles, p). Where sensors of several sizes take turns, short rows end in NaN."""
    initial_mean: Array
    """(runs, n), as the filters are told it."""
    truth: Array
    """(runs, cycles, n)."""


@dataclass(frozen=True)
class Recording:
    """An exported test set. It is small, so that tasks can carry it to their workers."""

    folder: Path = field(repr=False)
    digest: str

    def read(self) -> Runs:
        return _read(self)


@lru_cache(maxsize=1)
def _read(recording: Recording) -> Runs:
    with (
        np.load(recording.folder / TEST_FILE, allow_pickle=False) as test,
        np.load(recording.folder / TRUTH_FILE, allow_pickle=False) as truths,
    ):
        return Runs(test["observations"], test["initial_mean"], truths["truth"])


def forget_recordings() -> None:
    _read.cache_clear()


class Truths:
    """What the filters of a block start from and are given. `cycles` may be called again."""

    def __init__(self, setting: Setting, system: System, truth: Truth, seeds: Seeds) -> None:
        self._setting, self._system, self._truth, self._seeds = setting, system, truth, seeds
        if setting.recording is None:
            self._centre = initial_means(truth, seeds)
            self.initial = filter_initial_law(system, truth, self._centre)
        else:
            means = setting.recording.read().initial_mean[list(seeds.replicates)]
            self.initial = system.initial.centred_on(means)

    def cycles(self) -> Iterator[Cycle]:
        if self._setting.recording is None:
            return twin_cycles(self._truth, self._centre, self._seeds, self._setting.run.cycles)
        return self._recorded(self._setting.recording.read())

    def _recorded(self, runs: Runs) -> Iterator[Cycle]:
        rows = slice(self._seeds.replicates.start, self._seeds.replicates.stop)
        for place in range(self._setting.run.cycles):
            count = self._system.network.at(place + 1).noise.size
            observation = runs.observations[rows, place, :count].copy()
            yield Cycle(place + 1, observation, None, runs.truth[rows, place].copy())
