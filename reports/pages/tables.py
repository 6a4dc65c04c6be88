"""The tables of the reports."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from filterbench import wording
from filterbench.metrics.accuracy import POSITION_ERROR
from filterbench.metrics.catalogue import BUILT_IN
from filterbench.reports.formats.document import Span, Table, Text
from filterbench.scoring.expectations import is_expected, is_unexpected
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import OFTEN_LOST, SUBMITTED, ExperimentView, Part
from filterbench.wording import capitalise, number, one_line, with_interval

REUSED_MARK, LOST_MARK = "†", "‡"
LOST_KEY = f"{LOST_MARK} marks an entry that loses track in at least {OFTEN_LOST:.0%} of its runs."
_NOTE_LENGTH = 900
_SHOWN_ELSEWHERE: tuple[str, ...] = ("rmse", "spread_ratio", "diverged", "lost", "evaluations")
_SHOWN_ELSEWHERE += ("seconds", "seconds_per_cycle", "smoothed_rmse")


def count_cell(count: int) -> Span:
    """Return a cell for a whole number."""
    return Span(str(count), order=count)


def estimate_cell(estimate: Estimate, digits: int = 3) -> Text:
    """Return a cell such as "0.41 (0.39 to 0.44)", which is blank for NaN."""
    if pd.isna(estimate.value):
        return ""
    return Span(with_interval(estimate, digits), order=estimate.value)


def rough_cell(value: float) -> Text:
    """Return a cell for a number to two digits."""
    return estimate_cell(Estimate(value), digits=2)


def score_cell(part: Part, metric: str) -> Text:
    """Return a cell for an entry's summary of a metric, without its interval."""
    value = part.estimate(metric).value
    return "" if pd.isna(value) else Span(number(value), order=value)


def marked_name(part: Part) -> str:
    """Return an entry's name, with marks if it was submitted, or often loses track."""
    name = f"{part.own} ({SUBMITTED})" if part.filter == SUBMITTED != part.own else part.own
    return f"{name} {LOST_MARK}" if part.often_lost else name


def lost_cell(part: Part) -> Text:
    return share_cell(part.estimate("lost").value, strong=part.often_lost)


def share_cell(share: float, strong: bool = False) -> Text:
    """Return a cell for a fraction, as a percentage."""
    shown = "<1%" if 0 < share < 0.005 else f"{share:.0%}"
    return "" if pd.isna(share) else Span(shown, strong=strong, order=share)


def time_cell(part: Part) -> Span:
    seconds = part.estimate("seconds_per_cycle").value
    return Span(wording.duration(seconds) + (REUSED_MARK if part.reused else ""), order=seconds)


def status_and_note(part: Part) -> str:
    """Return an entry's note, after its status unless that is "ok"."""
    note = one_line(part.note, _NOTE_LENGTH)
    return note if part.status == "ok" else f"{part.status}: {note}"


def single_runs_cell(claim: Mapping[Any, Any]) -> Text:
    """For a claim about one run, the share of runs that meet its target."""
    return share_cell(claim.get("single_runs", math.nan))  # older results lack the column


def _replicates_cell(claim: Mapping[Any, Any]) -> Text:
    count = claim.get("replicates", math.nan)  # older results lack the column
    return "" if pd.isna(count) else count_cell(int(count))


def ranking_table(experiment: ExperimentView) -> Table:
    records = []
    counts_differ = experiment.ranking["replicates"].nunique() > 1
    for row in experiment.ranking.to_dict("records"):
        part = experiment.parts[row["entry"]]
        scored, members = part.status == "ok", part.parameters.get("members")
        diverged = int(part.diverged.sum())
        ratio = Estimate(row["ratio"], row["ratio_low"], row["ratio_high"])
        record: dict[str, Text] = {
            "Setting": part.setting,
            "Rank": count_cell(row["rank"]) if scored else wording.ABSENT,
            "Entry": Span(marked_name(part), strong=part.added),
            "Members": count_cell(members) if isinstance(members, int) else "",
            "Replicates": count_cell(row["replicates"]) if counts_differ else "",
            "RMSE": estimate_cell(Estimate(row["median"], row["low"], row["high"])),
            "Ratio to best": estimate_cell(ratio),
            "Smoothed RMSE": score_cell(part, "smoothed_rmse") if part.is_smoother else "",
            "Spread / error": score_cell(part, "spread_ratio"),
            "Lost": lost_cell(part),
            "Diverged": Span(f"{diverged} of {len(part.runs)}", order=diverged) if diverged else "",
            "Model runs": score_cell(part, "evaluations"),
            "Time per cycle": time_cell(part) if scored else "",
            "Note": status_and_note(part),
        }
        records.append(record)
    return Table.of(records)


def brief_ranking_table(experiment: ExperimentView) -> Table:
    """Narrow enough for a printed page."""
    full = ranking_table(experiment)
    records = [dict(zip(full.columns, row, strict=True)) for row in full.rows]
    columns = ("Setting", "Rank", "Entry", "RMSE", "Lost", "Model runs")
    return Table.of([{name: row[name] for name in columns if name in row} for row in records])


def metrics_table(experiment: ExperimentView) -> Table:
    """What the ranking leaves out, but for the metrics of single variables, groups and windows."""
    own = [name for s in experiment.spec.settings.values() for name in s.catalogue.described]
    names = [*(metric.name for metric in BUILT_IN), POSITION_ERROR, "covariance_rank", *own]
    return Table.of(
        [
            {"Entry": part.name, "Filter": part.filter}
            | {
                capitalise(experiment.metric(name).label): score_cell(part, name)
                for name in names
                if name not in _SHOWN_ELSEWHERE
            }
            | {"Parameters": wording.assignments(part.parameters | part.assumptions)}
            for part in experiment.entries
        ]
    )


def diagnostics_table(experiment: ExperimentView) -> Table:
    metrics = {
        "Trace of the MSE": "mse_trace",
        "Positive exponents": "positive_exponents",
        "Leading exponent": "exponent_1",
    }
    return Table.of(
        [
            {"Diagnostic": part.name, "Kind": str(part.spec.diagnostics[part.own].get("kind", ""))}
            | {label: estimate_cell(part.estimate(metric)) for label, metric in metrics.items()}
            | {"Note": status_and_note(part)}
            for part in experiment.parts.values()
            if not part.is_entry
        ]
    )


def claims_table(claims: Sequence[Mapping[Any, Any]]) -> Table:
    """The paper and the measurement side by side."""
    records: list[dict[str, Text]] = []
    for claim in claims:
        surprise = is_unexpected(claim)
        verdict = claim["verdict"] + (f", expected {claim['expected']}" if surprise else "")
        # The file's reason explains the expected verdict, so it says nothing about another.
        reason = claim["reason"] if is_expected(claim) else ""
        where = f" ({claim['source']})" if claim["source"] else ""
        records.append(
            {
                "Claim": Span(
                    claim["says"], detail=f"{claim['claim']}{where}: {claim['quantity']}"
                ),
                "Target": Span(claim["target"], detail=claim["origin"]),
                "Role": claim["role"],
                "Measured": measured_cell(claim),
                "Replicates": _replicates_cell(claim),
                "Verdict": Span(verdict, strong=surprise),
                "Holds in single runs": single_runs_cell(claim),
                "Why": one_line(" ".join(filter(None, [claim["note"], reason])), 2 * _NOTE_LENGTH),
            }
        )
    return Table.of(records)


def unjudged_table(experiment: ExperimentView) -> Table:
    """What gets no verdict, and why."""
    records: list[dict[str, Text]] = [
        {
            "Statement": Span(
                each.says, detail=": ".join(filter(None, [each.source, each.quantity]))
            ),
            "Stated": "" if each.value is None else Span(f"{each.value:g}", order=each.value),
            "Measured": estimate_cell(estimate),
            "Why there is no verdict": each.reason,
        }
        for each, estimate in experiment.measurements()
    ]
    records += [
        {"Statement": Span(each.says, detail=each.source), "Why there is no verdict": each.reason}
        for each in experiment.spec.untested
    ]
    return Table.of(records)


def measured_cell(claim: Mapping[Any, Any]) -> Span:
    estimate = Estimate(claim["measured"], claim["low"], claim["high"])
    bounds = wording.interval(estimate, 4) if wording.has_interval(estimate) else ""
    return Span(number(estimate.value, 4), order=estimate.value, detail=bounds)


def brief_claims_table(experiment: ExperimentView) -> Table:
    """Narrow enough for a printed page."""
    return Table.of(
        [
            {"Claim": claim["claim"], "Target": claim["target"], "Role": claim["role"]}
            | {"Measured": measured_cell(claim), "Verdict": claim["verdict"]}
            for claim in experiment.claims.to_dict("records")
        ]
    )
