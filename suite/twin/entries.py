"""Score one entry on a block of replicates."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from filterbench.metrics.accuracy import EXACT_DISTANCE
from filterbench.metrics.cost import OVER_BUDGET
from filterbench.models.rounding import rounding_warnings
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.building import build
from filterbench.spec.code import is_built_in, load_filter
from filterbench.spec.experiment import Entry, Setting
from filterbench.spec.vetting import Witness
from filterbench.twin.blocks import Block, FilterFailure
from filterbench.twin.exact import exact_means
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.outcome import Outcome
from filterbench.twin.resolution import check_resolution
from filterbench.twin.scorer import Scorer
from filterbench.twin.seeds import Seeds
from filterbench.twin.series import SERIES_REPLICATES
from filterbench.twin.truth import centres, told_law, twin_cycles


def score_entry(setting: Setting, name: str, seeds: Seeds, series: tuple[str, ...] = ()) -> Outcome:
    """A filter that fails does so in its own replicates only: the block is split to find them."""
    try:
        return _score(
            setting, name, seeds, series if seeds.replicates.start < SERIES_REPLICATES else ()
        )
    except Unsuitable as reason:
        return Outcome.without_scores(seeds.replicates, "skipped", str(reason))
    except FilterFailure as failure:
        if len(seeds.replicates) == 1:
            return Outcome.without_scores(seeds.replicates, "failed", str(failure))
    middle = len(seeds.replicates) // 2
    first, second = (
        score_entry(setting, name, replace(seeds, replicates=half), series)
        for half in (seeds.replicates[:middle], seeds.replicates[middle:])
    )
    return Outcome(first.rows + second.rows, first.curves + second.curves)


def _score(setting: Setting, name: str, seeds: Seeds, series: tuple[str, ...]) -> Outcome:
    (system, truth), entry = build(setting), setting.entries[name]
    centre, sequences = centres(truth, seeds), seeds.sequences(f"filter {name}")
    law, witness = told_law(system, truth, centre), Witness(setting, system, truth)
    with seeded_globals(sequences[0]), np.errstate(all="ignore"), rounding_warnings() as rounding:
        block = Block(load_filter(entry.filter), entry.parameters, system, law, sequences)
        preparing = block.evaluations
        scorer = Scorer(setting, block, series, first=seeds.replicates.start == 0)
        if EXACT_DISTANCE.name in setting.metrics.add:
            try:
                scorer.exact_means = exact_means(setting, system, truth, centre, seeds)
            except (Unsuitable, FilterFailure) as reason:
                note = f"there is no exact_distance: {reason}".replace(
                    "`points`", "in metrics.exact_points"
                )
                return Outcome.without_scores(seeds.replicates, "failed", note)
        cycles = twin_cycles(truth, centre, seeds, setting.run.cycles)
        if setting.run.budget:
            cycles = _within(setting.run.budget, cycles, block)
        seconds = run_cycles(block, cycles, scorer)
        evaluations = block.evaluations - preparing
        check_resolution(block)
        metrics = scorer.finish(seconds / len(centre), block.problem.cycle, evaluations)
        outcome = Outcome.of(seeds.replicates, metrics, scorer.curves())
    if complaint := witness.complaint():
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


def _within(budget: int, cycles: Iterator[Cycle], block: Block) -> Iterator[Cycle]:
    for cycle in cycles:
        before = block.evaluations
        yield cycle
        if (used := block.evaluations - before) > budget + 1e-6:
            raise Unsuitable(f"{OVER_BUDGET} of {budget} model runs a cycle, with {used:.6g}")


def angle_notes(entry: Entry, block: Block) -> list[str]:
    """A filter may wrap its angles by itself, so this is no failure."""
    minded = is_built_in(entry.filter) or any(each.minded for each in block.problems)
    if minded or not block.problem.system.has_angles:
        return []
    return ["the problem has angles, and the filter never calls problem.observation_difference"]


@contextmanager
def seeded_globals(seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed the global generators, which some outside filters use, and restore them afterwards."""
    saved = np.random.get_state(), random.getstate()  # noqa: NPY002
    np.random.seed(seed.generate_state(4))  # noqa: NPY002
    random.seed(seed.generate_state(4).tobytes())
    try:
        yield
    finally:
        np.random.set_state(saved[0])  # noqa: NPY002
        random.setstate(saved[1])
