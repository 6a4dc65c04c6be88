"""Score one entry on a block of replicates."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from filterbench.filters import BUILT_IN
from filterbench.metrics.accuracy import EXACT_DISTANCE
from filterbench.metrics.cost import OVER_BUDGET
from filterbench.models.derivatives.rounding_warnings import rounding_warnings
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.building.function_checks import PurityMonitor
from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Entry, Setting
from filterbench.spec.schema.sections import Run
from filterbench.spec.user_code.global_generators import seeded_globals
from filterbench.spec.user_code.loading import is_built_in, load_filter
from filterbench.spec.user_code.shapes import reads_record
from filterbench.twin.assumptions import as_assumed
from filterbench.twin.blocks import Block, FilterFailure
from filterbench.twin.exact import exact_means
from filterbench.twin.loop import Cycle, record_of, run_cycles
from filterbench.twin.outcome import Outcome
from filterbench.twin.recording import Truths
from filterbench.twin.resolution import check_resolution
from filterbench.twin.scorer import Scorer
from filterbench.twin.seeds import Seeds
from filterbench.twin.series import SERIES_REPLICATES

_UNKNOWN_COST = "its model runs are unknown, as it never runs the model through `problem`"
_SUBMITTED = "it was submitted, so we know neither its cost nor that it did not look ahead"


class _OverBudget(Unsuitable):
    """The filter ran the model more often than `run.budget` allows."""


def score_entry(setting: Setting, name: str, seeds: Seeds, series: tuple[str, ...] = ()) -> Outcome:
    """Run one entry on a block of replicates, and score it.

    If the filter fails, the block is halved until the failing replicates are found, so that the
    others keep their scores.

    Args:
        setting: The setting that holds the entry.
        name: The entry's name within the setting.
        seeds: The replicates to run, and their random streams.
        series: The names of the curves to record for figures.
    """
    if seeds.replicates.start >= SERIES_REPLICATES:
        series = ()
    try:
        return _score(setting, name, seeds, series)
    except Unsuitable as reason:
        skipped = Outcome.without_scores(seeds.replicates, "skipped", str(reason))
        return replace(skipped, over_budget=isinstance(reason, _OverBudget))
    except FilterFailure as failure:
        if len(seeds.replicates) == 1 or failure.timed_out:
            failed = Outcome.without_scores(seeds.replicates, "failed", str(failure))
            return replace(failed, timed_out=failure.timed_out)
    middle = len(seeds.replicates) // 2
    first, second = (
        score_entry(setting, name, replace(seeds, replicates=half), series)
        for half in (seeds.replicates[:middle], seeds.replicates[middle:])
    )
    return Outcome(
        first.rows + second.rows,
        first.curves + second.curves,
        over_budget=first.over_budget or second.over_budget,
    )


def _score(setting: Setting, name: str, seeds: Seeds, series: tuple[str, ...]) -> Outcome:
    (system, truth), entry = build(setting), setting.entries[name]
    truths, sequences = Truths(setting, system, truth, seeds), seeds.sequences(f"filter {name}")
    law, monitor = truths.initial, PurityMonitor(setting, system, truth)
    with seeded_globals(sequences[0]), np.errstate(all="ignore"), rounding_warnings() as rounding:
        factory = load_filter(entry.filter)
        cycles: Iterable[Cycle] = truths.cycles()
        if reads_record(factory):
            cycles = list(cycles)
        record = partial(record_of, cycles, system.network.most_quantities)
        told = as_assumed(system, entry.assumes)
        block = Block(factory, entry.parameters, told, law, sequences, record=record)
        setup_evaluations = block.evaluations
        scorer = Scorer(setting, system, block, series, first=seeds.replicates.start == 0)
        if EXACT_DISTANCE.name in setting.metrics.add:
            try:
                scorer.exact_means = exact_means(setting, system, truth, seeds)
            except (Unsuitable, FilterFailure) as reason:
                note = f"there is no exact_distance: {reason}".replace(
                    "`points`", "in metrics.exact_points"
                )
                return Outcome.without_scores(seeds.replicates, "failed", note)
        if setting.run.budget:
            cycles = _within_budget(setting.run, cycles, block)
        seconds = run_cycles(block, cycles, scorer)
        evaluations = block.evaluations - setup_evaluations
        knows_cost = evaluations > 0 or factory in BUILT_IN.values()
        ran_elsewhere = getattr(factory, "ran_elsewhere", False)
        if ran_elsewhere:
            seconds, scorer.notes = np.nan, {_SUBMITTED: None} | scorer.notes
        elif not knows_cost:
            scorer.notes[_UNKNOWN_COST] = None
        block.require_no_look_ahead()
        check_resolution(block)
        # A whole record is paid for in full, even if the loop ends early.
        charged_cycles = setting.run.cycles if block.has_whole_record else block.problem.cycle
        metrics = scorer.finish(
            seconds / len(sequences), charged_cycles, evaluations if knows_cost else None
        )
        outcome = Outcome.of(seeds.replicates, metrics, scorer.curves())
    if complaint := monitor.error_message():
        return Outcome.without_scores(seeds.replicates, "failed", complaint)
    if cycle := scorer.averages.truth_failed_at:
        note = f"cycle {cycle}: the truth itself blew up; lower model.dt or check the model"
        return Outcome.without_scores(seeds.replicates, "failed", note)
    for row, cycle in zip(outcome.rows, scorer.averages.diverged_at, strict=True):
        row["note"] = "; ".join(
            [*truth.notes, *scorer.notes, *angle_notes(entry, block), *rounding]
        )
        if cycle:
            cause = f"cycle {cycle}: the mean turned NaN or infinite"
            row |= {"status": "diverged", "note": "; ".join([cause, *rounding])}
    return outcome


def _within_budget(run: Run, cycles: Iterable[Cycle], block: Block) -> Iterator[Cycle]:
    """Pass the cycles on, and raise _OverBudget after one that took too many model runs.

    A function of the whole record makes all its runs at once, so its mean per cycle is tested.
    """
    assert run.budget is not None
    shared_by = run.cycles if block.has_whole_record else 1
    for cycle in cycles:
        before = block.evaluations
        yield cycle
        used = (block.evaluations - before) / shared_by
        if used > run.budget + 1e-6:
            raise _OverBudget(f"{OVER_BUDGET} of {run.budget} model runs a cycle, with {used:.6g}")


def angle_notes(entry: Entry, block: Block) -> list[str]:
    """Return a note if the problem has angles and a user's filter never asked to wrap them.

    The filter may wrap them by itself, so this is no failure.
    """
    angles_wrapped = is_built_in(entry.filter) or any(
        each.angles_wrapped for each in block.problems
    )
    if (
        angles_wrapped
        or getattr(block.factory, "ran_elsewhere", False)
        or not block.problem.system.has_angles
    ):
        return []
    return ["the problem has angles, and the filter never calls problem.observation_difference"]
