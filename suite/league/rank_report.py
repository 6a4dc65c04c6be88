"""What `rank` found, and how it is printed."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from filterbench.conformance.findings import UNTESTED, Findings
from filterbench.league.peers import PEER, REMEDIES
from filterbench.league.places import place_of
from filterbench.reports.formats.document import Table, Text
from filterbench.reports.pages import tables
from filterbench.reports.pages.summary import as_text
from filterbench.reports.results import Results
from filterbench.scoring.standings import (
    Contest,
    absence,
    contests,
    is_ahead,
    is_behind,
)
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import Part, RunView
from filterbench.spec.reading.filter_parameters import declared_parameters
from filterbench.spec.user_code.loading import is_built_in, load_filter
from filterbench.tuning.copies import ASSUMES
from filterbench.tuning.ladders import EntryKey, LadderSearch
from filterbench.wording import count_of, duration, number, one_line, printable

_WIDTH, _MOST_CAUSES = 100, 3
_BOTH_LOST, _ALONE = "both lost", "unmatched"


@dataclass(frozen=True)
class Placement:
    """What `rank` returns. It prints as one screen."""

    findings: Findings
    table: pd.DataFrame
    """A row for each problem and budget, with the `peer_ratio` of its error to that of our
    standard filter of its kind, and the `ratio` to that of the `rival` that leads the league."""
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
        found = {(each.experiment.name, each.setting): each for each in contests(RunView(results))}
        entered = {place: found[place[:2]] for place in searches}
        rows = [_row(entered[place], place[2], search) for place, search in searches.items()]
        table = pd.DataFrame(rows).sort_values("problem", kind="stable", ignore_index=True)
        hints = _hints([(contest, place[2]) for place, contest in entered.items()])
        return cls(findings, table, hints + _remarks(table, searches), results, batched)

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
            _wrap(f"Is it as good as a standard one of its kind? {_beside_peer(scored)}"),
            as_text(Table.of([_peer_cells(row) for row in rows])),
            _wrap(f"Where does it stand among all? {_among_all(scored)}") if scored else "",
            as_text(Table.of([_league_cells(row) for row in scored])),
            "\n".join(map(_wrap, self.remarks)),
            _wrap(f"What does it cost? {_cost(scored, self.batched)}") if scored else "",
        ]
        return printable("\n\n".join(filter(None, parts)))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _row(contest: Contest, name: str, search: LadderSearch) -> dict[str, Any]:
    own, peer = contest.parts[name], _peer(contest, name)
    rival = next(part for part in contest.parts.values() if not part.added)
    ratio, peer_ratio = contest.ratio(own, rival), contest.ratio(own, peer or own)
    place, field = place_of(ratio.value, contest.problem, contest.budget or 0)
    medians = ("rmse", "lost", "spread_ratio", "evaluations", "seconds_per_cycle")
    return {
        "problem": contest.problem,
        "budget": contest.budget,
        "status": own.status,
        "standing": absence(own) or _standing(ratio, own, rival),
        "rival": rival.own,
        **dict(zip(("ratio", "low", "high"), ratio, strict=True)),
        **{metric: own.estimate(metric).value for metric in medians},
        "rival_seconds_per_cycle": rival.estimate("seconds_per_cycle").value,
        "parameters": own.parameters,
        "tuned": search.best.point if search.trials and own.status == "ok" else {},
        "at_an_end": search.keys_on_an_edge if search.trials else [],
        "note": own.note,
        "challenge": contest.experiment.title.rpartition(": ")[2],
        "peer": peer.filter if peer else "",
        "peer_standing": absence(own) or (_standing(peer_ratio, own, peer) if peer else _ALONE),
        **dict(zip(("peer_ratio", "peer_low", "peer_high"), peer_ratio, strict=True)),
        "peer_seconds_per_cycle": peer.estimate("seconds_per_cycle").value if peer else np.nan,
        "place": place if own.status == "ok" and not own.is_lost else np.nan,
        "field": field,
    }


def _peer(contest: Contest, name: str) -> Part | None:
    """Our standard filter, if it has scores."""
    ours = [p for p in contest.by_error if p.own == PEER + p.filter and p.own != name]
    return ours[0] if ours else None


def _standing(ratio: Estimate, own: Part, other: Part) -> str:
    if own.is_lost:
        return _BOTH_LOST if other.is_lost else "lost"
    if other.is_lost or is_ahead(ratio):
        return "ahead"
    return "behind" if is_behind(ratio) else "level"


def _ratio_cell(standing: str, *ratio: float) -> Text:
    is_telling = standing in ("ahead", "level", "behind")
    return tables.estimate_cell(Estimate(*ratio)) if is_telling else ""


def _peer_cells(row: Mapping[Any, Any]) -> dict[str, Text]:
    ratio = row["peer_ratio"], row["peer_low"], row["peer_high"]
    tuned = (f"{key.removeprefix(ASSUMES)}={value}" for key, value in row["tuned"].items())
    return {
        "Problem": f"{row['problem']}: {row['challenge']}",
        "Budget": tables.count_cell(row["budget"]),
        "It is": row["peer_standing"],
        "Error / ours": _ratio_cell(row["peer_standing"], *ratio),
        "Tuned to": ", ".join(tuned),
    }


def _league_cells(row: Mapping[Any, Any]) -> dict[str, Text]:
    return {
        "Problem": row["problem"],
        "Budget": tables.count_cell(row["budget"]),
        "Place": "lost" if np.isnan(row["place"]) else f"{row['place']:.0f} of {row['field']}",
        "Leader": row["rival"],
        "Error / leader's": _ratio_cell(row["standing"], row["ratio"], row["low"], row["high"]),
        "Lost": tables.share_cell(row["lost"]),
        "Spread/error": tables.rough_cell(row["spread_ratio"]),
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


def _beside_peer(scored: list[dict[Any, Any]]) -> str:
    if not scored:
        return "It could not be scored anywhere."
    words = [row["peer_standing"] for row in scored]
    if set(words) <= {_ALONE, _BOTH_LOST}:
        return "That cannot be told, as our own filter of its kind keeps track nowhere here."
    answer = "Not everywhere." if {"behind", "lost"} & set(words) else "Yes."
    if not {"ahead", "level"} & set(words):
        answer = "No."
    peer = next(row["peer"] for row in scored if row["peer"])
    return (
        f"{answer} Beside our `{peer}` on equal terms, it is {_tally(words)}. A gap under 5% is "
        "level."
    )


def _among_all(scored: list[dict[Any, Any]]) -> str:
    return (
        "Against the league's leader, which is fully tuned within the same budget of model runs a "
        f"cycle, it is {_tally([row['standing'] for row in scored])}."
    )


def _tally(words: list[str]) -> str:
    phrases = {word: word for word in ("ahead", "level", "behind", "lost")}
    phrases |= {_BOTH_LOST: "lost like ours", _ALONE: "without a match"}
    found = [f"{text} in {words.count(word)}" for word, text in phrases.items() if word in words]
    return f"{', '.join(found)} of {count_of(len(words), 'setting')}"


def _hints(entered: list[tuple[Contest, str]]) -> list[str]:
    """For each remedy that puts our filter ahead of itself and of the user's, its largest gain."""
    found: dict[str, tuple[float, str]] = {}
    for contest, name in entered:
        own, peer = contest.parts[name], _peer(contest, name)
        if peer is None or own.status != "ok":
            continue
        for remedy, subject in REMEDIES.items():
            helped = contest.parts.get(f"{peer.own}+{remedy}")
            if not (helped and contest.keeps_track(helped.own)):
                continue
            control = contest.parts.get(f"{peer.own}+inflation", peer)
            others = {peer, own, control} - {helped}
            if any(_standing(contest.ratio(helped, p), helped, p) != "ahead" for p in others):
                continue
            gain = np.inf if peer.is_lost else contest.ratio(peer, helped).value
            if remedy == "inflation":
                subject += f", {helped.parameters['inflation']:g},"
            effect = f"divides the error of our `{peer.filter}` by {number(gain)}"
            if peer.is_lost:
                effect = f"keeps our `{peer.filter}` on track"
            text = f"Hint: {subject} {effect} on {contest.problem} at {contest.budget}."
            found[remedy] = max(found.get(remedy, (0.0, "")), (gain, text))
    return [text for _, text in sorted(found.values(), reverse=True)]


def _remarks(table: pd.DataFrame, searches: Mapping[EntryKey, LadderSearch]) -> list[str]:
    unscored = table[table["status"] != "ok"].drop_duplicates("note")
    found = [
        f"{row.problem}, {row.budget}: {one_line(str(row.note), 2 * _WIDTH)}"
        for row in unscored.sort_values("status").head(_MOST_CAUSES).itertuples()
    ]
    worked = [s for s in searches.values() if s.trials and not s.best.error]
    if untuned := _untuned_numbers(searches):
        found.append(f"Its {untuned} kept the default. To tune one, give --grid KEY=V1,V2.")
    tracking = table[table["lost"] < 0.5]  # no value would save one that is lost anyway
    if ends := sorted({k for keys in tracking["at_an_end"] for k in keys if "." not in k}):
        found.append(f"The best {' and '.join(ends)} lay at an end of the values; widen --grid.")
    if errors := [t.error for s in worked for t in s.trials.values() if t.error]:
        found.append(
            f"Tuning left out {count_of(len(errors), 'trial')}: {one_line(errors[0], 200)}"
        )
    return found


def _untuned_numbers(searches: Mapping[EntryKey, LadderSearch]) -> str:
    """The real parameters of a user's filter that were neither given nor searched."""
    entries = [search.best_entry for search in searches.values()]
    if is_built_in(entries[0].filter):
        return ""
    declared = declared_parameters(load_filter(entries[0].filter))
    chosen = {key for entry in entries for key in entry.parameters}
    left = [
        k for k, each in declared.items() if isinstance(each.default, float) and k not in chosen
    ]
    return one_line(" and ".join(f"`{key}`" for key in left), 100)


def _cost(scored: list[dict[Any, Any]], batched: bool) -> str:
    text = _model_runs(scored)
    text += (
        f" A typical cycle takes {duration(np.median([r['seconds_per_cycle'] for r in scored]))}"
    )
    if ours := [row["peer_seconds_per_cycle"] for row in scored if row["peer"]]:
        text += f", and one of ours {duration(np.median(ours))}"
        if not batched:
            text += ". These do not compare, as it runs one truth at a time and ours many at once"
    text += "."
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
