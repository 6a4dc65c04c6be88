"""How many replicates share a block, and how much memory that takes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path, PurePosixPath

import psutil

from filterbench.execution.tasks import outside_code
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.filter_parameters import lag_of, members_of
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.schema.sections import Lyapunov
from filterbench.spec.user_code.loading import load_filter
from filterbench.spec.user_code.shapes import has_smoothing, reads_record
from filterbench.twin.blocks import is_batched

_BLOCK_NUMBERS = 2**16  # an ensemble of this many numbers, with its temporaries, stays in cache
_MAX_BLOCK, _MAX_PLAIN_BLOCK = 256, 4
_BUILT_IN_BLOCK_NUMBERS, _MAX_BUILT_IN_BLOCK = 2**17, 1024  # built-in code has no time limit
_MAX_HISTORY = 2**25  # numbers of a smoother's past, in a block of several replicates
_OVERHEAD = 150  # numbers' worth of Python's own objects, for each cycle that is stored
_COPIES = 10  # of a filter's largest array that are alive at the peak of a cycle
_PROCESS_BYTES = 250e6


@dataclass(frozen=True)
class Size:
    block: int
    """The most replicates in one task. It never depends on the number of workers."""
    numbers: int
    """In the largest array of one replicate."""
    cost: float
    """Of one replicate, in no particular unit."""
    costly_truths: bool
    history: int = 0
    """The numbers that a replicate keeps of other cycles, for a smoother or a whole record."""

    @property
    def memory(self) -> float:
        """Bytes, in one worker."""
        return _PROCESS_BYTES + 8 * (_COPIES * self.numbers + self.history) * self.block

    def blocks(self, stages: Sequence[int]) -> list[range]:
        """Cut the replicates into blocks, so that one ends at each of these increasing counts."""
        return [
            range(start, min(start + self.block, last))
            for first, last in pairwise([0, *stages])
            for start in range(first, last, self.block)
        ]


def size_of(setting: Setting, name: str) -> Size:
    """Estimate the memory and cost of the entry or diagnostic `name`, and choose its blocks."""
    system = system_of(setting)
    size, steps = system.model.size, setting.run.cycles * system.steps
    max_block, replicates, history = _MAX_BLOCK, setting.run.most_replicates, 0
    if diagnostic := setting.diagnostics.get(name):
        replicates = diagnostic.replicates
        if isinstance(diagnostic, Lyapunov):
            numbers, steps = diagnostic.count * size, round(diagnostic.duration / system.model.dt)
        else:
            numbers = diagnostic.trajectories * size * size
    else:
        entry = setting.entries[name]
        factory = load_filter(entry.filter)
        if hasattr(factory, "largest_array"):
            numbers = factory.largest_array(size, entry.parameters)
        else:
            numbers = size * max(members_of(factory, entry.parameters) or 1, 1)
        if not is_batched(factory):
            max_block = _MAX_PLAIN_BLOCK
        if has_smoothing(factory):
            lag, cycles = lag_of(factory, entry.parameters), setting.run.cycles
            each = numbers if numbers > size else 4 * size**2  # a user's: members, or matrices
            if hasattr(factory, "kept_numbers"):
                each = factory.kept_numbers(size, entry.parameters)
            history = (each + size + _OVERHEAD) * (cycles if lag is None else min(lag, cycles))
        if reads_record(factory):  # the truths, the means and the record, with a copy of each
            history = (
                2 * (2 * size + system.network.most_quantities + _OVERHEAD) * setting.run.cycles
            )
    block_numbers = _BLOCK_NUMBERS
    if not (system.model.costly or outside_code(setting, name)):
        block_numbers, max_block = _BUILT_IN_BLOCK_NUMBERS, _MAX_BUILT_IN_BLOCK
    fitting = max(min(block_numbers // numbers, _MAX_HISTORY // max(history, 1)), 1)
    power_of_two = 2 ** (fitting.bit_length() - 1)
    block = min(power_of_two, max_block, replicates)
    return Size(block, numbers, float(numbers) * steps, system.model.costly, history)


def available_memory() -> float:
    """Bytes, within a container's limit and a cap such as `ulimit -v`, if there are any."""
    limits = [float(psutil.virtual_memory().available), *_container_limits()]
    process = psutil.Process()
    for name, taken in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (cap := process.rlimit(getattr(psutil, name))[0]) > 0:
            # A worker starts out about as large as this process.
            limits.append(cap - getattr(process.memory_info(), taken, 0) + _PROCESS_BYTES)
    return min(limits)


def _container_limits() -> Iterator[float]:
    """Yield the memory limits of this process's cgroup and its parents, in versions 1 and 2."""
    groups = ["/"]
    with suppress(OSError):
        groups += re.findall(r"(?m)^\d+:(?:memory)?:(/.*)", Path("/proc/self/cgroup").read_text())
    for group in {above for each in map(PurePosixPath, groups) for above in (each, *each.parents)}:
        for file in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield float(Path(f"/sys/fs/cgroup{file}").read_text())
