"""What `rank` found, and how it is printed."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from filterbench.conformance.findings import UNTESTED, Findings
from filterbench.reports.formats.document import Table, Text
from filterbench.reports.pages import tables
from filterbench.reports.pages.summary import as_text
from filterbench.reports.results import Results
from filterbench.scoring.ranking import paired_ratio
from filterbench.scoring.standings import absence, problem_of
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import ExperimentView, RunView
from filterbench.spec.schema.experiment import full_name
from filterbench.tuning.ladders import EntryKey, LadderSearch
from filterbench.wording import count_of, duration, number, one_line, printable

_WIDTH, _MOST_CAUSES = 100, 3


@dataclass(frozen=True)
class Placement:
    """What `rank` returns. It prints as one screen."""

    findings: Findings
    table: pd.DataFrame
    """A row for each problem and budget, with the `ratio` of its RMSE to the best `rival`'s."""
    remarks: list[str]
    results: Results
    """Of the tuned filter and its rivals."""
    batched: bool

    @classmethod
    def of(
        cls,
        findings: Findings,
        results: Results,
        searches: Mapping[EntryKey, LadderSearch],
        batched: bool,
    ) -> Self:
        run = RunView(results)
        rows = [_row(run.experiments[p[0]], *p[1:], search) for p, search in searches.items()]
        table = pd.DataFrame(rows).sort_values("budget", kind="stable", ignore_index=True)
        return cls(findings, table, _remarks(table, searches), results, batched)

    @property
    def ok(self) -> bool:
        """Whether it passed the checks, was scored somewhere, and failed nowhere."""
        statuses = set(self.table["status"])
        return self.findings.ok and "ok" in statuses and "failed" not in statuses

    def __str__(self) -> str:
        rows = self.table.to_dict("records")
        scored = [row for row in rows if row["status"] == "ok"]
        failures = sum(row["status"] == "failed" for row in rows)
        broken = f" It BREAKS in {count_of(failures, 'setting')} below." if failures else ""
        parts = [
            _wrap(f"Is it right? {_verdict(self.findings)}{broken}"),
            _wrap(f"Where does it stand? {_standing(scored)}"),
            as_text(Table.of([_cells(row) for row in rows])),
            "\n".join(map(_wrap, self.remarks)),
            _wrap(f"What does it cost? {_cost(scored, self.batched)}") if scored else "",
        ]
        return printable("\n\n".join(filter(None, parts)))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _row(
    experiment: ExperimentView, setting: str, name: str, search: LadderSearch
) -> dict[str, Any]:
    own = experiment.parts[full_name(setting, name)]
    ranked = (experiment.parts[entry] for entry in experiment.ranking["entry"])
    rival = next(part for part in ranked if part.setting == setting and not part.added)
    ratio = paired_ratio(own.values("rmse"), rival.values("rmse"))
    standing = "behind" if ratio.low > 1 else "ahead" if ratio.high < 1 else "level"
    medians = ("rmse", "lost", "spread_ratio", "evaluations", "seconds_per_cycle")
    return {
        "problem": problem_of(experiment.name),
        "budget": own.spec.run.budget,
        "status": own.status,
        "standing": absence(own) or standing,
        "rival": rival.own,
        **dict(zip(("ratio", "low", "high"), ratio, strict=True)),
        **{metric: own.estimate(metric).value for metric in medians},
        "rival_seconds_per_cycle": rival.estimate("seconds_per_cycle").value,
        "parameters": own.parameters,
        "tuned": search.best.point if search.trials and own.status == "ok" else {},
        "at_an_end": search.keys_on_an_edge if search.trials else [],
        "note": own.note,
    }


def _cells(row: Mapping[Any, Any]) -> dict[str, Text]:
    tuned = ", ".join(f"{key}={value}" for key, value in row["tuned"].items())
    return {
        "Problem": row["problem"],
        "Budget": tables.count_cell(row["budget"]),
        "It is": row["standing"],
        "Best rival": row["rival"],
        "RMSE / rival's": tables.estimate_cell(Estimate(row["ratio"], row["low"], row["high"])),
        "Lost": tables.share_cell(row["lost"]),
        "Spread/error": tables.rough_cell(row["spread_ratio"]),
        "Tuned to": tuned,
    }


def _verdict(findings: Findings) -> str:
    passed = sum(finding.status == "passed" for finding in findings.all)
    if findings.failed:
        names, message = [f.check for f in findings.failed], findings.failed[0].message
        text = f"NO. It fails {', '.join(names)}. {one_line(message)}"
    else:
        text = f"It passes all {passed} checks that apply." if findings.ok else UNTESTED
    if findings.warnings:
        names = [finding.check for finding in findings.warnings]
        text += f" It has {count_of(len(names), 'warning')}: {', '.join(names)}."
    if findings.failed or findings.warnings:
        text += " `filterbench check` says more."
    return text


def _standing(scored: list[dict[Any, Any]]) -> str:
    if not scored:
        return "It could not be scored anywhere."
    counts = pd.Series([row["standing"] for row in scored]).value_counts()
    found = [f"{word} in {counts[word]}" for word in ("ahead", "level", "behind") if word in counts]
    return (
        "Against the best built-in filter at the same budget of model runs a cycle, it is "
        f"{', '.join(found)} of {count_of(len(scored), 'setting')}."
    )


def _remarks(table: pd.DataFrame, searches: Mapping[EntryKey, LadderSearch]) -> list[str]:
    unscored = table[table["status"] != "ok"].drop_duplicates("note")
    found = [
        f"{row.problem}, {row.budget}: {one_line(str(row.note), 2 * _WIDTH)}"
        for row in unscored.sort_values("status").head(_MOST_CAUSES).itertuples()
    ]
    worked = [s for s in searches.values() if s.trials and not s.best.error]
    if not any(search.ladders for search in searches.values()):
        found.append("It is untuned, unlike its rivals. To tune it, give --grid KEY=V1,V2.")
    tracking = table[table["lost"] < 0.5]  # no value would save one that is lost anyway
    if ends := sorted({name for names in tracking["at_an_end"] for name in names}):
        found.append(f"The best {' and '.join(ends)} lay at an end of the values; widen --grid.")
    if errors := [t.error for s in worked for t in s.trials.values() if t.error]:
        found.append(
            f"Tuning left out {count_of(len(errors), 'trial')}: {one_line(errors[0], 200)}"
        )
    return found


def _cost(scored: list[dict[Any, Any]], batched: bool) -> str:
    text = _model_runs(scored)
    own, rivals = (
        duration(np.median([row[key] for row in scored]))
        for key in ("seconds_per_cycle", "rival_seconds_per_cycle")
    )
    text += f" A typical cycle takes {own}, and the rival's {rivals}."
    if not batched:
        text += " These do not compare: it runs one truth at a time, and the rival many at once."
    return text


def _model_runs(scored: list[dict[Any, Any]]) -> str:
    known = [row for row in scored if not np.isnan(row["evaluations"])]
    unknown = "it never runs the model through `problem`, so no budget could be held against it."
    if not known:
        return f"Its model runs are unknown: {unknown}"
    uses = []
    for budget in dict.fromkeys(row["budget"] for row in known):
        runs = [row["evaluations"] for row in known if row["budget"] == budget]
        extent = " to ".join(dict.fromkeys(map(number, (min(runs), max(runs)))))
        uses.append(f"{extent} of {budget}")
    text = f"It uses {' and '.join(uses)} model runs a cycle."
    if len(known) < len(scored):
        text += f" In {count_of(len(scored) - len(known), 'setting')} {unknown}"
    return text


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)
