"""A comparison as Markdown, short enough for a comment on a pull request."""

import math
from collections.abc import Sequence

from filterbench.reports.formats.document import (
    Bullets,
    Element,
    Folded,
    Heading,
    Span,
    Table,
    Text,
    paragraph,
)
from filterbench.reports.formats.markdown import as_markdown
from filterbench.reports.pages import tables
from filterbench.scoring import statistics
from filterbench.scoring.comparison import OUTLIER_FACTOR, REGRESSIONS, Change, Changes
from filterbench.scoring.expectations import is_unexpected
from filterbench.scoring.sensitivity import MOST_REPLICATES, POWER
from filterbench.scoring.statistics import MIN_REPLICATES
from filterbench.wording import count_of, has_interval, number, one_line

_MAX_ROWS = 25
_NOTABLE_TIME = 1.25  # times scatter by less than this between two runs on an idle machine
Record = dict[str, Text]


def as_comment(comparison: Changes) -> str:
    """Write the changes between two runs as Markdown, with regressions first."""
    scored = [change for change in comparison.changes if change.pair.scored]
    unchanged = sorted(comparison.with_finding("unchanged"), key=lambda change: -change.ratio.value)
    sections = {
        "Regressions": _changes(comparison, comparison.with_finding(*REGRESSIONS)),
        "Improvements": _changes(comparison, comparison.with_finding("better", "repaired")),
        "Undecided": _changes(comparison, comparison.with_finding("undecided")),
        "New divergence": _divergence(scored),
        "Changed verdicts": _verdicts(comparison),
        "Timing": _timing(comparison, scored),
    }
    elements: list[Element] = [
        Heading(2, f"filterbench: {_headline(comparison)}"),
        paragraph(_counts(comparison)),
        paragraph(_sensitivity(comparison) if comparison.ok else ""),
        Bullets([one_line(caveat, 500) for caveat in comparison.caveats[:_MAX_ROWS]]),
    ]
    for title, records in sections.items():
        if records:
            elements += [Heading(3, title), *_capped_table(records)]
    summary = f"{count_of(len(unchanged), 'entry', 'entries')} with no clear change"
    elements += [
        Folded(summary, _capped_table(_changes(comparison, unchanged))),
        paragraph(_method(comparison)),
    ]
    return as_markdown(elements)


def _headline(comparison: Changes) -> str:
    worse, slow = comparison.with_finding(*REGRESSIONS), comparison.too_slow
    accuracy = count_of(len(worse), "accuracy regression") if worse else "no accuracy regression"
    if len(comparison.with_finding("undecided")) == len(comparison.changes):
        accuracy = "accuracy could not be judged"
    return accuracy + (f", {count_of(len(slow), 'entry', 'entries')} too slow" if slow else "")


def _counts(comparison: Changes) -> str:
    groups = {
        "worse": REGRESSIONS,
        "better": ("better", "repaired"),
        "with no clear change": ("unchanged",),
        "identical": ("identical",),
        "undecided": ("undecided",),
    }
    counts = {label: len(comparison.with_finding(*findings)) for label, findings in groups.items()}
    listed = ", ".join(f"{count} {label}" for label, count in counts.items() if count)
    return f"{count_of(len(comparison.changes), 'entry', 'entries')} compared: {listed}."


def _sensitivity(comparison: Changes) -> str:
    """Say what a pass rules out."""
    judged = [change for change in comparison.changes if not math.isnan(change.detectable)]
    seeing = [change for change in judged if math.isfinite(change.detectable)]
    sentences = []
    if seeing:
        worst = max(seeing, key=lambda change: change.detectable)
        size = f"{_percent(1 + worst.detectable)} in {one_line(worst.pair.name, 120)}"
        if len(seeing) > 1:
            usual = statistics.median([change.detectable for change in seeing]).value
            size = f"{_percent(1 + usual)} in the median entry, and at worst {size}"
        sentences += [
            f"With probability {POWER:.0%}, the gate would have caught a change of {size}.",
            _advice(comparison, worst),
        ]
    if blind := len(judged) - len(seeing):
        other = "other " if seeing else ""
        sentences.append(
            f"In {count_of(blind, f'{other}entry', f'{other}entries')} the test of scores could "
            "have seen nothing reliably, because the pairs are too few or too many diverged."
        )
    if same := sum(math.isnan(each.detectable) for each in comparison.with_finding("identical")):
        sentences.append(
            f"In {count_of(same, 'entry', 'entries')} nothing changed: "
            "the scores are the same to the bit."
        )
    return " ".join(sentences)


def _advice(comparison: Changes, change: Change) -> str:
    if change.detectable / 2 <= comparison.threshold:
        return f"More replicates cannot take that below the threshold of {_threshold(comparison)}."
    if (needed := comparison.replicates_to_halve(change)) is None:
        return f"Halving that would take over {MOST_REPLICATES:,} replicates."
    return f"About {needed:,} replicates in place of {change.pair.count:,} would halve that."


def _threshold(comparison: Changes) -> str:
    return f"{100 * comparison.threshold:g}%"


def _method(comparison: Changes) -> str:
    timing = "Times do not gate."
    if comparison.max_slowdown is not None:
        timing = f"An entry is too slow when its time grows by over {comparison.max_slowdown:.0%}."
    return (
        f"Changes in {comparison.label} are paired by replicate. Their intervals hold "
        f"together at 95%, over {count_of(comparison.tested, 'comparison')}. A change counts when "
        f"its interval excludes zero and it is at least {_threshold(comparison)}. "
        "What the gate could see is the smallest worsening of every score, or rise in the share "
        f"of lost runs, that it flags with probability {POWER:.0%}. {timing}"
    )


def _capped_table(records: Sequence[Record]) -> list[Element]:
    rest = len(records) - _MAX_ROWS
    return [Table.of(records[:_MAX_ROWS]), paragraph(f"And {rest} more." if rest > 0 else "")]


def _percent(ratio: float) -> str:
    if math.isnan(ratio):
        return ""
    return f"{ratio - 1:+.1%}" if ratio < 10 else f"×{number(ratio, 2)}"


def _changes(comparison: Changes, changes: Sequence[Change]) -> list[Record]:
    records: list[Record] = []
    for change in changes:
        ratio = change.ratio
        base, new = (statistics.median(v).value for v in change.pair.values(comparison.metric))
        bounds = f"{_percent(ratio.low)} to {_percent(ratio.high)}" if has_interval(ratio) else ""
        records.append(
            {
                "Entry": one_line(change.pair.name, 120),
                "Pairs": Span(str(change.pair.count or ""), order=change.pair.count),
                "Base median": Span(number(base, 4), order=base),
                "New median": Span(number(new, 4), order=new),
                "Paired change": Span(_percent(ratio.value), order=ratio.value),
                "Interval": Span(bounds, order=ratio.low),
                "Could see": _detectable_cell(
                    change, change.detectable, _percent(1 + change.detectable)
                ),
                "Could see, lost runs": _detectable_cell(
                    change,
                    change.detectable_lost,
                    f"+{number(100 * change.detectable_lost, 2)} points",
                ),
                "Note": one_line(_note(change, comparison.metric), 200),
            }
        )
    return records


def _detectable_cell(change: Change, size: float, text: str) -> Span:
    seen_anyway = math.isinf(size) and change.finding not in ("unchanged", "undecided")
    if math.isnan(size) or seen_anyway:
        return Span("")
    return Span("nothing" if math.isinf(size) else text, order=size)


def _note(change: Change, metric: str) -> str:
    pair = change.pair
    if pair.new.status != "ok":
        return tables.status_and_note(pair.new)
    if pair.base.status != "ok":
        return f"was {tables.status_and_note(pair.base)}"
    if change.finding == "loses track":
        lost, recovered = pair.discordant()
        return (
            f"{lost} runs newly lose track or pass {OUTLIER_FACTOR}× the usual RMSE; "
            f"{recovered} recover"
        )
    if change.finding != "undecided":
        return ""
    too_few = pair.count < MIN_REPLICATES
    return f"needs at least {MIN_REPLICATES} replicates" if too_few else f"reports no {metric}"


def _divergence(changes: Sequence[Change]) -> list[Record]:
    return [
        {"Entry": one_line(change.pair.name, 120)}
        | {
            side: Span(f"{part.diverged.sum()} of {len(part.runs)}", order=part.diverged.mean())
            for side, part in (("Base", change.pair.base), ("New", change.pair.new))
        }
        | {"Newly diverged": tables.count_cell(change.pair.newly_diverged)}
        for change in changes
        if change.pair.newly_diverged
    ]


def _verdicts(comparison: Changes) -> list[Record]:
    return [
        {
            "Claim": one_line(f"{claim['experiment']}: {claim['claim']}", 120),
            "Target": claim["target"],
            "Base": f"{claim['verdict_base']} ({number(claim['measured_base'], 4)})",
            "New": Span(
                f"{claim['verdict']} ({number(claim['measured'], 4)})",
                strong=is_unexpected(claim),
            ),
            "Expected": claim["expected"],
        }
        for claim in comparison.verdicts.to_dict("records")
    ]


def _timing(comparison: Changes, changes: Sequence[Change]) -> list[Record]:
    too_slow = comparison.too_slow
    pairs = [
        pair
        for pair in (change.pair for change in changes)
        if pair in too_slow or pair.slowdown > _NOTABLE_TIME or pair.slowdown < 1 / _NOTABLE_TIME
    ]
    return [
        {
            "Entry": one_line(pair.name, 120),
            "Base, per cycle": tables.time_cell(pair.base),
            "New, per cycle": tables.time_cell(pair.new),
            "Change": Span(_percent(pair.slowdown), strong=pair in too_slow, order=pair.slowdown),
            "Note": f"{tables.REUSED_MARK} reused" if pair.base.reused or pair.new.reused else "",
        }
        for pair in sorted(pairs, key=lambda pair: -pair.slowdown)
    ]
