"""One entry on a table of observations. A random filter runs with several seeds of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from filterbench.data.cycles import DataSetting
from filterbench.data.log_recorder import LogRecorder
from filterbench.data.logs import Log
from filterbench.data.recorder import SCORES, Recorder
from filterbench.data.truth import TRUTH_SCORES
from filterbench.execution.sizing import size_of
from filterbench.execution.tasks import thread_pools
from filterbench.models.derivatives.rounding_warnings import rounding_warnings
from filterbench.models.numerics.arrays import Array
from filterbench.models.system import System
from filterbench.models.unsuitable import Unsuitable
from filterbench.scoring import statistics
from filterbench.spec.building.function_checks import PurityMonitor
from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.spec.user_code.global_generators import seeded_globals
from filterbench.spec.user_code.loading import load_filter
from filterbench.twin.assumptions import as_assumed
from filterbench.twin.blocks import Block, FilterFailure
from filterbench.twin.entries import angle_notes
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.resolution import check_resolution
from filterbench.twin.seeds import Seeds
from filterbench.wording import count_of, has_interval

USUAL_SEEDS = 8
_TRIAL_CYCLES = 10
_MOST_LISTED = 3


@dataclass(eq=False)
class EntryRun:
    """The outcome of one entry on one table."""

    name: str
    data_setting: DataSetting
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    scores: dict[str, Any] = field(default_factory=dict)
    record: Recorder | None = None
    """The first block's recorder, which holds the estimates. None if the entry did not run."""
    is_random: bool = False
    rounding: list[str] = field(default_factory=list)
    """The warnings that rounding limits its results."""
    log: Log | None = None
    """What it shows, if it is a log."""

    @property
    def state_names(self) -> list[str | None]:
        assert self.record is not None
        return self.data_setting.setting.state_names(self.record.means.shape[1])


def join_names(runs: Sequence[EntryRun]) -> str:
    """Join the names of the first few runs, for a sentence."""
    names = [run.name for run in runs]
    if len(names) > _MOST_LISTED + 1:
        names[_MOST_LISTED:] = [f"{len(names) - _MOST_LISTED} other entries"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


class _Runner:
    """Runs one entry over the table, for any range of its seeds."""

    def __init__(self, data_setting: DataSetting, system: System, name: str, seed: int) -> None:
        self._setting, self._system, self._values = (
            data_setting.setting,
            system,
            data_setting.values,
        )
        self._name, self._seed = name, seed
        self._truth, self._log = data_setting.truth, data_setting.logs.get(name)
        self.as_particles = False

    def __call__(
        self, replicates: range, cycles: int | None, tick: Callable[[int], None]
    ) -> tuple[Recorder, Block, float]:
        entry, system, values = (
            self._setting.entries[self._name],
            as_assumed(self._system, self._setting.entries[self._name].assumes),
            self._values[:cycles],
        )
        seeds = Seeds(self._seed, replicates).sequences(f"filter {self._name}")
        law = system.initial.centred_on(np.tile(system.initial.mean, (len(seeds), 1)))
        rng = None
        if replicates.start == 0 and cycles is None:  # only that one's innovations are tested
            rng = np.random.default_rng(Seeds(self._seed, range(1)).sequences("normal scores")[0])
        burn_in = self._setting.run.burn_in
        truth = self._truth if cycles is None else None
        recorder = partial(LogRecorder, self._log) if self._log else Recorder
        record = recorder(system, values, len(seeds), burn_in, tick, self.as_particles, rng, truth)
        rows = np.broadcast_to(values[:, None], (len(values), len(seeds), values.shape[1]))
        whole = np.asarray(~np.isnan(values).any(axis=1)).tolist()
        each = (
            Cycle(number, row) if complete else Cycle.of(number, row)
            for number, (row, complete) in enumerate(zip(rows, whole, strict=True), 1)
        )
        with seeded_globals(seeds[0]), thread_pools().limit(limits=1):
            factory, by_replicate = load_filter(entry.filter), partial(rows.swapaxes, 0, 1)
            block = Block(factory, entry.parameters, system, law, seeds, record=by_replicate)
            record.begin(block)
            seconds = run_cycles(block, each, record)
        return record, block, seconds + (record.hindsight.seconds if record.hindsight else 0.0)

    def detect_randomness(self) -> bool:
        """Run two seeds for a few cycles, and say if they differ. This sets `as_particles` too."""
        cycles = int(np.isnan(self._values).all(axis=1).argmin()) + _TRIAL_CYCLES
        record, block, _ = self(range(2), cycles, lambda _: None)
        self.as_particles = record.shows_particles
        spread = np.nan_to_num(record.spreads[-1]) + 1e-6 * np.abs(block.mean[0])
        return not (np.abs(block.mean[0] - block.mean[1]) <= 1e-9 * spread).all()


def run_entry(
    data_setting: DataSetting, name: str, key: str, seed: int, progress: Callable[[float], None]
) -> EntryRun:
    """Filter the table with one entry. A filter that fails gives a status, and raises nothing.

    Args:
        data_setting: The setting and its table.
        name: The entry's name in the results.
        key: Its key in the setting's `entries`.
        seed: The seed from which a random filter's own seeds derive.
        progress: Called with the share of the work that is done, from 0 to 1.
    """
    setting, (system, truth) = data_setting.setting, build(data_setting.setting)
    run, monitor = _Runner(data_setting, system, key, seed), PurityMonitor(setting, system, truth)
    log = data_setting.logs.get(key)
    try:
        with rounding_warnings() as rounding:
            is_random = log is None and run.detect_randomness()
            count = _seed_count(setting) if is_random else 1
            result = _run_seeds(run, EntryRun(name, data_setting, log=log), key, count, progress)
    except Unsuitable as reason:
        return EntryRun(name, data_setting, "skipped", [str(reason)])
    except FilterFailure as failure:
        return EntryRun(
            name, data_setting, "failed", [_at_row(data_setting, failure.cycle, failure.cause)]
        )
    except Exception as error:  # from a user's model or operator
        return EntryRun(name, data_setting, "failed", [describe_exception(error)])
    if complaint := monitor.error_message():
        return EntryRun(name, data_setting, "failed", [complaint])
    if result.status == "ok":
        result.notes = truth.notes + result.notes
    if log:
        result.scores["seconds"] = np.nan
    result.notes += rounding
    result.is_random, result.rounding = is_random, rounding
    return result


def _seed_count(setting: Setting) -> int:
    return setting.run.replicates if "replicates" in setting.run.model_fields_set else USUAL_SEEDS


def _run_seeds(
    run: _Runner, result: EntryRun, key: str, count: int, progress: Callable[[float], None]
) -> EntryRun:
    """Run `count` seeds, a block at a time, and fill in the `result`."""
    data_setting, setting = result.data_setting, result.data_setting.setting
    lengths = setting.run.model_copy(update={"replicates": count, "max_replicates": None})
    blocks = size_of(setting.model_copy(update={"run": lengths}), key).blocks([count])
    found = []
    for index, replicates in enumerate(blocks):

        def tick(cycle: int, index: int = index) -> None:
            progress((index + cycle / setting.run.cycles) / len(blocks))

        record, block, seconds = run(replicates, None, tick)
        if record.shows_particles and not run.as_particles:
            run.as_particles = True  # its weights came late, and all cycles must be scored alike
            return _run_seeds(run, result, key, count, progress)
        block.require_no_look_ahead()
        check_resolution(block)
        own_scores = np.vstack([record.finish(), record.truth_scores()])
        found.append((own_scores, record.diverged_at, seconds))
        if index == 0:
            result.record, result.notes = record, _notes(block, data_setting, key) + record.notes
    scores, diverged_at, times = zip(*found, strict=True)
    result.scores = _summarise_seeds(np.hstack(scores)) | {
        "seconds": sum(times) / count,
        "seeds": count,
    }
    if (cycles := np.hstack(diverged_at)).any():
        cause = "the mean turned NaN or infinite"
        if count > 1:
            cause += f", with {np.count_nonzero(cycles)} of {count} seeds"
        result.status, result.notes = (
            "diverged",
            [_at_row(data_setting, cycles[cycles > 0].min(), cause)],
        )
    return result


def _notes(block: Block, data_setting: DataSetting, key: str) -> list[str]:
    if log := data_setting.logs.get(key):
        empty = int(np.isnan(log.analyses.means[data_setting.cycles, 0]).sum())
        return [f"the log has no estimate in {count_of(empty, 'row')}"] if empty else []
    notes = angle_notes(data_setting.setting.entries[key], block)
    if (invalid := block.extras().get("invalid_particles", [0])[0]) > 0:
        notes.append(f"{invalid:.0f} particles turned NaN or infinite, and got no weight")
    return notes


def _at_row(data_setting: DataSetting, cycle: int, cause: str) -> str:
    observed, row = data_setting.observed, np.searchsorted(data_setting.cycles, cycle - 1)
    return (
        f"cycle {cycle} ({observed.sheet.unit} {observed.lines[row]}): {cause}" if cycle else cause
    )


def _summarise_seeds(scores: Array) -> dict[str, float]:
    """The median over the seeds, with its interval if there are enough for one."""
    found = {}
    for name, values in zip([*SCORES, *TRUTH_SCORES][: len(scores)], scores, strict=True):
        found[name] = float(values[0])
        if len(values) > 1:
            found[name], *ends = estimate = statistics.median(values)
            if has_interval(estimate):
                found[f"{name}_low"], found[f"{name}_high"] = ends
    return found
