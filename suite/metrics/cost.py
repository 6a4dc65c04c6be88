"""What a run cost. It stands as it was measured, even if the run diverged."""

from filterbench.metrics.metric import Metric
from filterbench.metrics.snapshots import RunTotals


def _evaluations(run: RunTotals) -> float | None:
    return None if run.evaluations is None else run.evaluations / run.cycles


METRICS = [
    Metric(name, label, "run", compute, "lower", diverged=None)
    for name, label, compute in (
        ("seconds", "seconds", lambda run: run.seconds),
        ("seconds_per_cycle", "seconds per cycle", lambda run: run.seconds / run.cycles),
        ("evaluations", "model runs per cycle", _evaluations),
    )
]
EVALUATIONS = METRICS[-1]
OVER_BUDGET = "it exceeds the budget"
"""How the note of an entry begins that is skipped for its cost."""
