"""Two runs side by side: which entries got worse, and what else differs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from filterbench.errors import ResultsError
from filterbench.scoring import differences, sensitivity, statistics
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import Part, RunView, Stored
from filterbench.spec.schema.experiment import SYSTEM_KEYS
from filterbench.spec.schema.legacy import upgrade_keys
from filterbench.wording import count_of, has_interval, one_line

FALSE_ALARMS = 0.05  # for the whole comparison; half for scores, half for lost runs
OUTLIER_FACTOR = 3  # a run with this many times the usual RMSE counts with those that lost track
_NOT_ERRORS = ("replicate", "seconds", "seconds_per_cycle", "spread_ratio")
_UNKNOWN = Estimate(np.nan)
_COUNT_KEYS = {"run": {"replicates", "max_replicates"}}

Finding = Literal[
    "worse", "loses track", "stopped", "better", "repaired", "undecided", "unchanged", "identical"
]
REGRESSIONS = ("worse", "loses track", "stopped")


@dataclass(frozen=True)
class Pair:
    """One entry in both runs. If both have scores, it holds only the replicates that they share."""

    experiment: str
    base: Part
    new: Part
    left_out: int = 0
    """The number of replicates that only one run has."""

    @classmethod
    def of(cls, experiment: str, base: Part, new: Part) -> "Pair":
        if not (whole := cls(experiment, base, new)).scored:
            return whole
        shared = np.intersect1d(base.runs["replicate"], new.runs["replicate"])
        before, after = (
            Part(part.name, part.setting, part.spec, part.runs[part.runs["replicate"].isin(shared)])
            for part in (base, new)
        )
        return cls(experiment, before, after, len(base.runs) + len(new.runs) - 2 * len(shared))

    @property
    def name(self) -> str:
        return f"{self.experiment}: {self.new.name}"

    @property
    def scored(self) -> bool:
        return self.base.status == self.new.status == "ok"

    @property
    def count(self) -> int:
        """The number of pairs of scores."""
        return len(self.new.runs) if self.scored else 0

    def values(self, metric: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return a metric for each replicate in the base, and in the new run."""
        return self.base.values(metric), self.new.values(metric)

    def lost(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return masks (pairs,) of the runs that go badly wrong in the base, and in the new run."""
        base, new = self.values("rmse")
        usual = min(statistics.median(base).value, statistics.median(new).value)
        before, after = (np.isinf(rmse) | (rmse > OUTLIER_FACTOR * usual) for rmse in (base, new))
        lost = np.array(self.values("lost"))
        if not np.isnan(lost).any():  # older results lack it
            before, after = before | (lost[0] > 0), after | (lost[1] > 0)
        return before, after

    def discordant(self) -> tuple[int, int]:
        """Count the replicates that lose track only in the new run, and only in the base."""
        before, after = self.lost()
        return int((after & ~before).sum()), int((before & ~after).sum())

    @property
    def newly_diverged(self) -> int:
        base, new = self.values("diverged")
        return int((new > base).sum())

    @property
    def slowdown(self) -> float:
        """The ratio of the median times; NaN if one was not taken."""
        base, new = (part.estimate("seconds_per_cycle").value for part in (self.base, self.new))
        return new / base if base > 0 else np.nan


@dataclass(frozen=True)
class Change:
    pair: Pair
    finding: Finding
    ratio: Estimate = _UNKNOWN
    detectable: float = np.nan
    """The smallest worsening that would have been flagged, as a fraction.

    It is infinite if none would, and NaN if the scores are identical or missing.
    """
    detectable_lost: float = np.nan
    """The same for a rise in the share of lost runs."""


@dataclass(frozen=True)
class Changes:
    """The result of comparing two runs."""

    changes: list[Change]
    verdicts: pd.DataFrame
    """The claims whose verdict changed; the base's columns end in `_base`."""
    caveats: list[str]
    metric: str
    label: str
    threshold: float
    max_slowdown: float | None
    tested: int
    """The number of comparisons that the intervals are corrected for."""

    def with_finding(self, *findings: str) -> list[Change]:
        return [change for change in self.changes if change.finding in findings]

    def replicates_to_halve(self, change: Change) -> int | None:
        """About how many pairs would halve what is detectable; None if no sensible number would."""
        base, new = change.pair.values(self.metric)
        test = sensitivity.ScoreTest(new, base, _level(self.tested), self.threshold)
        return test.replicates_to_see(change.detectable / 2)

    @property
    def too_slow(self) -> list[Pair]:
        limit = np.inf if self.max_slowdown is None else 1 + self.max_slowdown
        return [change.pair for change in self.changes if change.pair.slowdown > limit]

    @property
    def ok(self) -> bool:
        return not (self.with_finding(*REGRESSIONS) or self.too_slow)


def changes_between(
    base: Stored,
    new: Stored,
    metric: str = "rmse",
    threshold: float = 0.02,
    max_slowdown: float | None = None,
) -> Changes:
    """Compare two runs, entry by entry.

    Args:
        base: The earlier run.
        new: The later run.
        metric: A score of which less is better.
        threshold: The smallest change worth reporting, as a fraction.
        max_slowdown: The fraction by which an entry's time may grow; None for no limit.

    Raises:
        ResultsError: The runs share no entry, or the metric cannot be compared.
    """
    views = RunView(base), RunView(new)
    before, after = (
        {(name, part.name): part for name, part in view.parts if part.is_entry} for view in views
    )
    pairs = [Pair.of(key[0], before[key], part) for key, part in after.items() if key in before]
    if not pairs:
        raise ResultsError("the two runs share no entry; run the same experiments in both")
    _check_metric(metric, pairs, base, new)
    if any(pair.new.spec.catalogue[metric].better == "higher" for pair in pairs):
        raise ResultsError(f"more of {metric} is better; compare a score of which less is")
    label = pairs[0].new.spec.catalogue[metric].label
    # An entry whose scores are the same to the bit can raise no false alarm, so it costs no power.
    scored = [pair for pair in pairs if pair.scored]
    tested = sum(not np.array_equal(*pair.values(metric), equal_nan=True) for pair in scored)
    with_discordant_runs = sum(any(pair.discordant()) for pair in scored)
    level, alpha = _level(tested), _lost_track_alpha(with_discordant_runs)
    changes = [
        _with_sensitivity(
            _change(pair, metric, threshold, level, alpha),
            metric,
            threshold,
            level,
            with_discordant_runs,
        )
        for pair in pairs
    ]
    caveats = list(_caveats(*views, pairs))
    for side, extra in (("base", before.keys() - after), ("new", after.keys() - before)):
        if extra:
            names = _name_list(sorted(map(": ".join, extra)))
            caveats.append(f"Only in the {side} run, and not compared: {names}.")
    claims = new.claims.merge(base.claims, on=["experiment", "claim"], suffixes=("", "_base"))
    verdicts = claims[claims["verdict"] != claims["verdict_base"]]
    return Changes(changes, verdicts, caveats, metric, label, threshold, max_slowdown, tested)


def _level(tested: int) -> float:
    return 1 - FALSE_ALARMS / max(tested, 1)


def _lost_track_alpha(with_discordant_runs: int) -> float:
    return FALSE_ALARMS / 2 / max(with_discordant_runs, 1)


def _check_metric(metric: str, pairs: list[Pair], *runs: Stored) -> None:
    tables = [run.scores.select_dtypes("number") for run in runs]
    usable = [
        name
        for name in tables[0].columns.intersection(tables[1].columns).difference(list(_NOT_ERRORS))
        if not any((table[name] < 0).any() for table in tables)
        and not any(pair.new.spec.catalogue[name].logarithmic for pair in pairs)  # no ratio
        and (name == "rmse" or all(table[name].notna().any() for table in tables))
    ]
    if metric not in usable:
        raise ResultsError(
            f"{metric!r} is no positive score of both runs, or is a logarithm; "
            f"choose from {', '.join(usable[:20])}"
        )


def _change(
    pair: Pair, metric: str, threshold: float, level: float, lost_track_alpha: float
) -> Change:
    if pair.new.status != "ok":
        return Change(pair, "stopped" if pair.base.status == "ok" else "undecided")
    if pair.base.status != "ok":
        return Change(pair, "repaired")
    base, new = pair.values(metric)
    if not len(base) or np.isnan(base + new).any():
        return Change(pair, "undecided")
    if np.array_equal(base, new):
        return Change(pair, "identical", Estimate(1, 1, 1))
    ratio = differences.ratio(new, base, level)
    if ratio.low > 1 and ratio.value >= 1 + threshold:
        return Change(pair, "worse", ratio)
    if differences.mcnemar_p_value(*pair.discordant()) <= lost_track_alpha:
        return Change(pair, "loses track", ratio)
    if ratio.high < 1 and ratio.value <= 1 - threshold:
        return Change(pair, "better", ratio)
    return Change(pair, "unchanged" if has_interval(ratio) else "undecided", ratio)


def _with_sensitivity(
    change: Change, metric: str, threshold: float, level: float, with_discordant_runs: int
) -> Change:
    pair = change.pair
    base, new = pair.values(metric)
    if not pair.count or np.isnan(base + new).any():
        return change
    if change.finding == "identical" and np.isfinite(base).any():
        return change  # there is no scatter to go by; runs that all diverged only look identical
    # Newly lost runs would make this entry one of those that the test is corrected for.
    alpha = _lost_track_alpha(with_discordant_runs + (not any(pair.discordant())))
    return replace(
        change,
        detectable=sensitivity.ScoreTest(new, base, level, threshold).smallest_worsening(),
        detectable_lost=sensitivity.smallest_rise_in_lost_runs(*pair.lost(), alpha),
    )


def _caveats(base: RunView, new: RunView, pairs: list[Pair]) -> Iterator[str]:
    if base.record.seed != new.record.seed:
        yield (
            f"The seeds differ ({base.record.seed} and {new.record.seed}), so the runs share no "
            "truths, and only larger changes can be told from noise."
        )
    elif base.record.dataset != new.record.dataset:
        yield (
            "The runs were not scored on the same exported set, so their truths may differ, and "
            "then only larger changes can be told from noise."
        )
    if uneven := sum(pair.left_out > 0 for pair in pairs):
        yield (
            f"The numbers of replicates differ in {count_of(uneven, 'entry', 'entries')}, and "
            "only those that both runs have are compared. Their times may still differ for that."
        )
    found: dict[tuple[str, str], dict[str, None]] = {}
    for pair in pairs:
        where = "/".join(filter(None, [pair.experiment, pair.new.setting]))
        sections = {*SYSTEM_KEYS, "run"}
        setups = (
            upgrade_keys(part.spec.model_dump(include=sections, exclude=_COUNT_KEYS))
            for part in (pair.base, pair.new)
        )
        entries = (
            {"filter": part.filter} | part.parameters | part.assumptions
            for part in (pair.base, pair.new)
        )
        for message, name, (old, current) in (
            ("The setups differ ({}), so a change may not be the filter's", where, setups),
            ("The entries differ ({})", pair.name, entries),
        ):
            if text := ", ".join(_differences(old, current)):
                found.setdefault((message, text), {})[name] = None
    for (message, text), names in found.items():
        yield f"{message.format(text)}: {_name_list(list(names))}."
    if text := ", ".join(_differences(base.record.versions, new.record.versions)):
        yield f"The versions differ ({text})."
    if text := ", ".join(_differences(base.record.hardware, new.record.hardware)):
        yield f"The hardware differs ({text}), so times are not comparable."


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], path: str = "") -> Iterator[str]:
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if not (key in old and key in new) and {} in (before, after):
            continue  # an empty table that one of the two releases does not know
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _differences(before, after, f"{path}{key}.")
        elif before != after:
            shown = ("unset" if v is None else one_line(str(v), 30) for v in (before, after))
            yield f"{path}{key} {' → '.join(shown)}"


def _name_list(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
