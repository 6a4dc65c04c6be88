"""What a run cost. It stands as it was measured, even if the run diverged."""

from filterbench.metrics.record import Metric

METRICS = [
    Metric(name, label, "run", compute, "lower", diverged=None)
    for name, label, compute in (
        ("seconds", "seconds", lambda run: run.seconds),
        ("seconds_per_cycle", "seconds per cycle", lambda run: run.seconds / run.cycles),
        ("evaluations", "model runs per cycle", lambda run: run.evaluations / run.cycles),
    )
]
EVALUATIONS = METRICS[-1]
OVER_BUDGET = "it exceeds the budget"
"""How the note of an entry begins that is skipped for its cost."""
