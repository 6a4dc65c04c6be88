"""Asking a smoother for its estimates of earlier states, each as it falls due."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from filterbench.metrics.snapshots import rms
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.sections import Run
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle, clock


class Smoothed(NamedTuple):
    cycle: int
    mean: Array
    spread: Array
    """NaN if the smoother gives none."""


class SmoothedEstimates:
    """Collects a smoother's estimates of earlier states during a run of so many `cycles`.

    Attributes:
        lag: None for a smoother of the whole interval.
        seconds: The time spent in the smoother so far.
    """

    def __init__(self, block: Block, cycles: int) -> None:
        self._block, self._cycles, self.lag, self.seconds = block, cycles, block.lag(), 0.0

    def due(self, cycle: int, first: int = 1, to_the_end: bool = False) -> Iterator[Smoothed]:
        """Yield the estimates that are final after a cycle. Their arrays are (replicates, n).

        Args:
            cycle: The cycle that has just ended, from 1.
            first: The earliest cycle whose estimate is wanted.
            to_the_end: Whether the last cycle also yields the run's last states, which fewer
                than `lag` observations follow.
        """
        backs = [] if self.lag is None else [self.lag]
        if cycle == self._cycles and (to_the_end or self.lag is None):
            backs += range(cycle if self.lag is None else min(self.lag, cycle))
        for back in (back for back in backs if cycle - back >= first):
            started = clock()
            found = self._block.smoothed(back)
            self.seconds += clock() - started
            yield Smoothed(cycle - back, *found)


class SmoothedError:
    """The metric `smoothed_rmse`. It keeps the truths for as long as their estimates take."""

    def __init__(self, block: Block, run: Run, size: int, angles: Angles) -> None:
        self.hindsight = SmoothedEstimates(block, run.cycles)
        lag, self._run, self._size, self._angles = self.hindsight.lag, run, size, angles
        self._truths: deque[Array] = deque(maxlen=None if lag is None else lag + 1)
        self._total, self._count = np.zeros(len(block.mean)), 0
        self.has_score = (lag or 0) < run.cycles - run.burn_in

    def analysis(self, cycle: Cycle) -> None:
        assert cycle.truth is not None
        self._truths.append(cycle.truth)
        for number, mean, _ in self.hindsight.due(cycle.number, self._run.burn_in + 1):
            errors = self._angles.wrapped(mean - self._truths[number - cycle.number - 1])
            self._total, self._count = self._total + rms(errors[:, : self._size]), self._count + 1

    def result(self) -> Array | None:
        if not self.has_score:
            return None
        return np.nan_to_num(self._total / self._count, nan=np.inf, posinf=np.inf)
