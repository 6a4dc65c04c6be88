"""The one time loop. Twin runs, conformance checks and users' own data all go through it."""

from collections.abc import Iterable
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.core import event

from filterbench.models.numerics.arrays import Array
from filterbench.twin.blocks import Block


class Cycle(NamedTuple):
    """What the time loop is given for one cycle. `truth` is (replicates, n), where known."""

    number: int
    """From 1."""
    observation: Array
    """(replicates, p), without the missing quantities."""
    present: Array | None = None
    """The mask of the quantities that were observed; None for all."""
    truth: Array | None = None

    @classmethod
    def of(cls, number: int, observation: Array, truth: Array | None = None) -> "Cycle":
        """From observations (replicates, p) in which NaN marks a missing quantity."""
        present: Array = np.asarray(~np.isnan(observation).any(axis=0))
        if present.all():
            return cls(number, observation, None, truth)
        return cls(number, observation[:, present], present, truth)


def record_of(cycles: Iterable[Cycle], width: int) -> Array:
    """The observations (replicates, cycles, width) of cycles without gaps.

    Where sensors of several sizes take turns, the shorter rows end in NaN.
    """
    rows = [cycle.observation for cycle in cycles]
    record = np.full((len(rows[0]), len(rows), width), np.nan)
    for place, row in enumerate(rows):
        record[:, place, : row.shape[1]] = row
    return record


class Observer(Protocol):
    """Whatever measures a run. It reads the block after each half of a cycle."""

    def forecast(self, cycle: Cycle, block: Block) -> None: ...

    def analysis(self, cycle: Cycle, block: Block) -> None: ...


class _Clock(event.Listener):  # type: ignore[misc]
    """A clock that stands still while Numba compiles or loads a kernel."""

    def __init__(self) -> None:
        self._depth, self._since, self._stopped = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._since = perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._stopped += perf_counter() - self._since

    def __call__(self) -> float:
        return perf_counter() - self._stopped


clock = _Clock()
event.register("numba:compiler_lock", clock)


def run_cycles(block: Block, cycles: Iterable[Cycle], observer: Observer) -> float:
    """Run the filters through the cycles. The loop ends early if all replicates diverge.

    Args:
        block: The filters.
        cycles: The observations, in order. A cycle without any has no `update`.
        observer: It is called after each forecast and after each analysis.

    Returns:
        The seconds spent inside the filters, without compilation.

    Raises:
        FilterFailure: A filter raised, or broke the protocol.
    """
    seconds = 0.0
    with np.errstate(all="ignore"):
        for cycle in cycles:
            cycle.observation.flags.writeable = False
            block.begin_cycle(cycle.present)
            started = clock()
            block.predict()
            seconds += clock() - started
            observer.forecast(cycle, block)
            if cycle.observation.shape[1]:
                started = clock()
                block.update(cycle.observation)
                seconds += clock() - started
            observer.analysis(cycle, block)
            if cycle.number % 16 == 0 and not np.isfinite(block.mean).all(axis=1).any():
                break
    return seconds
