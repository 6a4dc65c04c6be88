"""Two runs side by side: which entries got worse, and what else differs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from filterbench.errors import ResultsError
from filterbench.scoring import differences, statistics
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import Part, RunView, Stored
from filterbench.spec.schema.experiment import SYSTEM_KEYS
from filterbench.spec.schema.legacy import upgrade_keys
from filterbench.wording import has_interval, one_line

FALSE_ALARMS = 0.05  # for the whole comparison; half for scores, half for lost runs
OUTLIER_FACTOR = 3  # a run with this many times the usual RMSE counts with those that lost track
_NOT_ERRORS = ("replicate", "seconds", "seconds_per_cycle", "spread_ratio")
_UNKNOWN = Estimate(np.nan)

Finding = Literal[
    "worse", "loses track", "stopped", "better", "repaired", "undecided", "unchanged", "identical"
]
REGRESSIONS = ("worse", "loses track", "stopped")


@dataclass(frozen=True)
class Pair:
    """One entry in both runs."""

    experiment: str
    base: Part
    new: Part

    @property
    def name(self) -> str:
        return f"{self.experiment}: {self.new.name}"

    @property
    def scored(self) -> bool:
        return self.base.status == self.new.status == "ok"

    def values(self, metric: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return a metric in the base and in the new run, each (replicates that both have,)."""
        base, new = (part.runs["replicate"].to_numpy() for part in (self.base, self.new))
        _, in_base, in_new = np.intersect1d(base, new, return_indices=True)
        return self.base.values(metric)[in_base], self.new.values(metric)[in_new]

    def discordant(self) -> tuple[int, int]:
        """Count the replicates that lose track only in the new run, and only in the base."""
        base, new = self.values("rmse")
        usual = min(statistics.median(base).value, statistics.median(new).value)
        before, after = (np.isinf(rmse) | (rmse > OUTLIER_FACTOR * usual) for rmse in (base, new))
        lost = np.array(self.values("lost"))
        if not np.isnan(lost).any():  # older results lack it
            before, after = before | (lost[0] > 0), after | (lost[1] > 0)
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
    pairs = [Pair(key[0], before[key], part) for key, part in after.items() if key in before]
    if not pairs:
        raise ResultsError("the two runs share no entry; run the same experiments in both")
    _check_metric(metric, base, new)
    if any(pair.new.spec.catalogue[metric].better == "higher" for pair in pairs):
        raise ResultsError(f"more of {metric} is better; compare a score of which less is")
    label = pairs[0].new.spec.catalogue[metric].label
    # An entry whose scores are the same to the bit can raise no false alarm, so it costs no power.
    scored = [pair for pair in pairs if pair.scored]
    tested = sum(not np.array_equal(*pair.values(metric), equal_nan=True) for pair in scored)
    with_discordant_runs = sum(any(pair.discordant()) for pair in scored)
    level, lost_track_alpha = (
        1 - FALSE_ALARMS / max(tested, 1),
        FALSE_ALARMS / 2 / max(with_discordant_runs, 1),
    )
    changes = [_change(pair, metric, threshold, level, lost_track_alpha) for pair in pairs]
    caveats = list(_caveats(*views, pairs))
    for side, extra in (("base", before.keys() - after), ("new", after.keys() - before)):
        if extra:
            names = _name_list(sorted(map(": ".join, extra)))
            caveats.append(f"Only in the {side} run, and not compared: {names}.")
    claims = new.claims.merge(base.claims, on=["experiment", "claim"], suffixes=("", "_base"))
    verdicts = claims[claims["verdict"] != claims["verdict_base"]]
    return Changes(changes, verdicts, caveats, metric, label, threshold, max_slowdown, tested)


def _check_metric(metric: str, *runs: Stored) -> None:
    tables = [run.scores.select_dtypes("number") for run in runs]
    usable = [
        name
        for name in tables[0].columns.intersection(tables[1].columns).difference(list(_NOT_ERRORS))
        if not any((table[name] < 0).any() for table in tables)
        and (name == "rmse" or all(table[name].notna().any() for table in tables))
    ]
    if metric not in usable:
        raise ResultsError(
            f"{metric!r} is no positive score of both runs; choose from {', '.join(usable[:20])}"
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


def _caveats(base: RunView, new: RunView, pairs: list[Pair]) -> Iterator[str]:
    if base.record.seed != new.record.seed:
        yield (
            f"The seeds differ ({base.record.seed} and {new.record.seed}), so the runs share no "
            "truths, and only larger changes can be told from noise."
        )
    found: dict[tuple[str, str], dict[str, None]] = {}
    for pair in pairs:
        where = "/".join(filter(None, [pair.experiment, pair.new.setting]))
        sections = {*SYSTEM_KEYS, "run"}
        setups = (upgrade_keys(p.spec.model_dump(include=sections)) for p in (pair.base, pair.new))
        entries = ({"filter": part.filter} | part.parameters for part in (pair.base, pair.new))
        counts = ({"replicates": len(part.runs)} for part in (pair.base, pair.new))
        for message, name, (old, current) in (
            ("The setups differ ({}), so a change may not be the filter's", where, setups),
            ("The entries differ ({})", pair.name, entries),
            ("The counts differ ({}), and the shared replicates are compared", where, counts),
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
