"""Score one entry on a block of replicates."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from filterbench.models.errors import Unsuitable
from filterbench.spec.building import build_world
from filterbench.spec.code import load_filter
from filterbench.spec.experiment import Setting
from filterbench.twin.blocks import Block, FilterFailure
from filterbench.twin.errors import Errors
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.outcome import Outcome
from filterbench.twin.seeds import Seeds
from filterbench.twin.series import SERIES_REPLICATES, Snapshots
from filterbench.twin.truth import centres, told_law, twin_cycles
from filterbench.twin.uncertainty import Uncertainty


class _Scores:
    def __init__(
        self, setting: Setting, shape: tuple[int, int], series: tuple[str, ...], first: bool
    ) -> None:
        self.errors = Errors(setting, shape, series)
        self.uncertainty = Uncertainty(setting, series)
        self.snapshots = Snapshots(setting.run.cycles, series if first else ())

    def forecast(self, cycle: Cycle, block: Block) -> None:
        self.errors.forecast(cycle, block)
        self.uncertainty.forecast(cycle, block)

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self.errors.analysis(cycle, block)
        self.uncertainty.analysis(cycle, block)
        self.snapshots.analysis(cycle, block)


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
    world, entry = build_world(setting.setup), setting.entries[name]
    centre, sequences = centres(world, seeds), seeds.sequences(f"filter {name}")
    scores = _Scores(setting, centre.shape, series, first=seeds.replicates.start == 0)
    with seeded_globals(sequences[0]):
        law = told_law(world, centre)
        block = Block(load_filter(entry.filter), entry.parameters, world.told, law, sequences)
        preparing = block.evaluations
        seconds = run_cycles(block, twin_cycles(world, centre, seeds, setting.run.cycles), scores)
    errors, error_curves = scores.errors.finish()
    if cycle := scores.errors.truth_failed_at:
        note = f"cycle {cycle}: the truth itself blew up; lower model.dt or check the model"
        return Outcome.without_scores(seeds.replicates, "failed", note)
    others, other_curves = scores.uncertainty.finish()
    curves = other_curves | error_curves | scores.snapshots.finish()
    outcome = Outcome.of(seeds.replicates, others | errors, curves)
    done, seconds = block.problem.cycle, seconds / len(centre)
    for row, diverged_at in zip(outcome.rows, scores.errors.diverged_at, strict=True):
        row |= {"seconds": seconds, "seconds_per_cycle": seconds / done}
        row["evaluations"] = (block.evaluations - preparing) / done
        if diverged_at:
            row |= {
                "status": "diverged",
                "note": f"cycle {diverged_at}: the mean turned NaN or infinite",
            }
            row |= {"crps": np.inf}
    return outcome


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
