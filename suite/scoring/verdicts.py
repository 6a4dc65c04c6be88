"""Judging claims. Only an interval that lies wholly inside the target reproduces a claim."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import suggest
from filterbench.metrics.catalogue import Catalogue
from filterbench.metrics.metric import Metric
from filterbench.models.numerics.arrays import Array
from filterbench.scoring import expectations, sample_size, statistics
from filterbench.scoring.sequential import ONLY_LOOK, Look
from filterbench.scoring.statistics import LEVEL, MIN_FOR_MEAN, MIN_REPLICATES, Estimate
from filterbench.spec.schema.claims import Claim, Measurement
from filterbench.wording import count_of

_WORST_FIRST = ("not reproduced", "inconclusive", "reproduced")


def verdict_of(estimate: Estimate, limits: tuple[float, float]) -> str:
    """Judge an estimate's interval against the target's lower and upper `limits`."""
    if estimate.low == -np.inf and estimate.high == np.inf:
        return "inconclusive"
    if limits[0] <= estimate.low and estimate.high <= limits[1]:
        return "reproduced"
    outside = estimate.high < limits[0] or estimate.low > limits[1]
    return "not reproduced" if outside else "inconclusive"


def judge(
    claim: Claim,
    runs: Mapping[str, pd.DataFrame],
    catalogues: Mapping[str, Catalogue] | None = None,
    look: Look = ONLY_LOOK,
) -> dict[str, Any]:
    """Judge one claim.

    Args:
        claim: The claim.
        runs: For each entry that it names, the rows of scores.csv in order of replicate.
        catalogues: For each such entry, its metrics. By default the built-in ones.
        look: How many of the replicates to read, and the level of the interval.

    Returns:
        The claim's row of claims.csv, without the names of the experiment and the claim.
    """
    row = claim.model_dump(include={"origin", "says", "source", "reason", "role", "statement"})
    row["expected"] = expectations.as_cell(claim.expected_verdicts)
    row |= {"target": claim.target, "quantity": claim.quantity}
    numbers = ["measured", "low", "high", "single_runs", "replicates", "replicates_needed"]
    row |= dict.fromkeys(numbers, np.nan)
    try:
        evidence = _Evidence(claim, runs, catalogues, look.replicates)
    except _NoScores as missing:
        return row | {"verdict": missing.verdict, "note": missing.note}
    estimate, notes = evidence.estimate(look.level), [evidence.note]
    verdict = verdict_of(estimate, claim.limits)
    if verdict == "inconclusive":
        needed, advice = evidence.need(estimate)
        row["replicates_needed"] = needed or np.nan
        notes.append(advice)
    if claim.one_run:
        row["single_runs"] = min(_share_in_target(claim, each) for each in evidence.readings)
    row |= {"measured": estimate.value, "low": estimate.low, "high": estimate.high}
    row |= {"replicates": float(evidence.count), "note": "; ".join(filter(None, notes))}
    return row | {"verdict": verdict}


def is_decided(
    claim: Claim, runs: Mapping[str, pd.DataFrame], catalogues: Mapping[str, Catalogue], look: Look
) -> bool:
    """Whether `judge` would give any verdict but "inconclusive"."""
    try:
        return _Evidence(claim, runs, catalogues, look.replicates).decides(look.level)
    except _NoScores:
        return True


@dataclass
class _NoScores(Exception):
    verdict: str
    note: str


class _Evidence:
    """The scores that a claim reads: the first `count` of each entry, and all of a diagnostic."""

    def __init__(
        self,
        claim: Claim,
        runs: Mapping[str, pd.DataFrame],
        catalogues: Mapping[str, Catalogue] | None,
        count: int | None,
    ) -> None:
        self._claim, self.note = claim, ""
        self._is_diagnostic = ["filter" not in runs[entry] for entry in claim.entries[:2]]
        choices, entry_counts = [], []
        for entry, name in _entries_and_metrics(claim):
            table = runs[entry]
            if "filter" in table:
                table = table.iloc[:count]
                entry_counts.append(len(table))
            catalogue = catalogues[entry] if catalogues else Catalogue.for_reading({})
            choices.append(self._ways_to_read(entry, table, name, catalogue[name]))
        self.readings = [list(samples) for samples in product(*choices)]
        """Each way to score the diverged runs gives a list of samples, one for each entry."""
        self._fewest = min(map(len, self.readings[0]))
        self.count = min(entry_counts, default=self._fewest)

    def _ways_to_read(
        self, entry: str, table: pd.DataFrame, name: str, metric: Metric
    ) -> list[Array]:
        statuses = table["status"].to_numpy()
        for status, verdict in (("failed", "error"), ("skipped", "skipped")):
            if len(places := np.flatnonzero(statuses == status)):
                raise _NoScores(verdict, f"{entry} {status}: {table['note'].iloc[places[0]]}")
        values, diverged = metric.values(table), table["diverged"].to_numpy(dtype=bool)
        if np.isnan(values).all() and not diverged.all():
            raise _NoScores("error", _missing_metric_note(entry, name, table))
        if metric.has_worst_value or not diverged.any():
            return [values]
        runs, verb = (
            count_of(int(diverged.sum()), "run"),
            "counts" if diverged.sum() == 1 else "count",
        )
        self.note = f"{runs} of {entry} diverged, and {verb} against the claim"
        return [np.where(diverged, end, values) for end in (np.inf, -np.inf, 0)]

    def estimate(self, level: float, copies: int = 1) -> Estimate:
        """The estimate from the reading that hurts the claim most, with `copies` of each run."""
        claim = self._claim
        estimates = (
            _estimate(claim, [np.tile(s, copies) for s in samples], self._is_diagnostic, level)
            for samples in self.readings
        )
        return min(estimates, key=lambda found: _WORST_FIRST.index(verdict_of(found, claim.limits)))

    def decides(self, level: float, copies: int = 1) -> bool:
        return verdict_of(self.estimate(level, copies), self._claim.limits) != "inconclusive"

    def need(self, estimate: Estimate) -> tuple[int | None, str]:
        """For an inconclusive `estimate`: the replicates to run, if known, and that in words."""
        is_mean, fewest = self._claim.statistic == "mean", self._fewest
        if is_mean and self.count < MIN_FOR_MEAN and np.isinf(estimate.low):
            advice = f"a mean needs {MIN_FOR_MEAN} replicates; run more, or claim the median"
            return MIN_FOR_MEAN, advice
        if fewest < MIN_REPLICATES:
            advice = f"{fewest} replicates give no interval; run at least {MIN_REPLICATES}"
            return math.ceil(self.count * MIN_REPLICATES / fewest), advice
        if np.isnan(estimate.value):
            return None, ""
        if is_mean:
            needed = sample_size.by_width(self.count, estimate, self._claim.limits)
        else:
            needed = sample_size.by_repetition(self.count, partial(self.decides, LEVEL))
        return needed, sample_size.in_words(self.count, needed)


def measure(
    wanted: Measurement, runs: Mapping[str, pd.DataFrame], catalogues: Mapping[str, Catalogue]
) -> Estimate:
    """Estimate a quantity as `judge` does, without a verdict. Missing scores give NaN."""
    pairs = _entries_and_metrics(wanted)
    samples = [catalogues[entry][name].values(runs[entry]) for entry, name in pairs]
    if any(np.isnan(sample).any() for sample in samples):
        return Estimate(np.nan)
    return _estimate(wanted, samples, ["filter" not in runs[e] for e in wanted.entries[:2]])


def _entries_and_metrics(claim: Measurement) -> list[tuple[str, str]]:
    """Pair each entry of a claim with its metric. Baselines follow in the same order."""
    metrics = cycle([claim.metric, claim.versus_metric or claim.metric])
    return list(zip(claim.entries, metrics, strict=False))


def _share_in_target(claim: Claim, samples: Sequence[Array]) -> float:
    """The share of runs that would bear the claim out if each were the only one."""
    shared = np.array([sample[: min(map(len, samples))] for sample in samples])
    if claim.baselines:
        shared = statistics.paired_ratios(shared[:2], shared[2:])
    with np.errstate(invalid="ignore"):  # two diverged runs give NaN, which meets no target
        if len(shared) == 1:
            values = shared[0]
        elif claim.compare == "difference":
            values = shared[0] - shared[1]
        else:
            both_diverged = np.isinf(shared).all(axis=0)
            values = np.where(both_diverged, np.nan, statistics.paired_ratios(*shared))
    low, high = claim.limits
    return float(np.mean((low <= values) & (values <= high)))


def _missing_metric_note(entry: str, metric: str, runs: pd.DataFrame) -> str:
    numbers = runs.select_dtypes(["number", "bool"]).dropna(axis="columns", how="all")
    remedy = runs["note"].iloc[0] or suggest(metric, numbers.columns)
    return f"{entry} reports no {metric}; {remedy}"


def _estimate(
    claim: Measurement, samples: list[Array], is_diagnostic: list[bool], level: float = LEVEL
) -> Estimate:
    """Estimate a claim's quantity. A diagnostic has its own truths, so it is not paired."""
    if claim.baselines:
        shared = np.array([sample[: min(map(len, samples))] for sample in samples])
        samples = list(statistics.paired_ratios(shared[:2], shared[2:]))
    if claim.statistic == "share":
        samples = [sample > (claim.above or 0) for sample in samples]
    summary = statistics.SUMMARIES.get(claim.statistic, statistics.share)
    if len(samples) == 1:
        return summary(samples[0], level)
    if any(is_diagnostic) and claim.statistic not in {"wins", "agreement"}:
        by_ratio = claim.compare == "ratio" and claim.statistic != "share"
        # A diagnostic's few replicates are repeated estimates of one number; their median serves.
        # It is the same at every look, so its interval keeps the usual level.
        of_diagnostic = statistics.median if claim.statistic == "mean" else summary
        top, bottom = (
            of_diagnostic(sample) if own else summary(sample, level)
            for sample, own in zip(samples, is_diagnostic, strict=True)
        )
        return _unpaired(top, bottom, by_ratio)
    first, second = (sample[: min(map(len, samples))] for sample in samples)
    if claim.statistic == "wins":
        return statistics.share(first < second, level)
    if claim.within is not None:
        near = np.abs(statistics.paired_ratios(first, second) - 1) <= claim.within
        return statistics.share(near & np.isfinite(first), level)
    if claim.statistic == "share":
        return statistics.share_difference(first, second, level)
    if claim.compare == "difference":
        with np.errstate(invalid="ignore"):
            estimate = summary(np.where(first == second, 0.0, first - second), level)
    elif claim.statistic == "mean":
        return statistics.ratio_of_means(first, second, level)
    else:
        estimate = summary(statistics.paired_ratios(first, second), level)
    # Two filters that mostly diverge tie, but that is no evidence that they agree.
    both_lost = np.isinf(first) & np.isinf(second)
    return Estimate(np.nan) if both_lost.mean() >= 0.5 else estimate


def _unpaired(first: Estimate, second: Estimate, by_ratio: bool) -> Estimate:
    """The least and the greatest that the two intervals allow."""
    with np.errstate(all="ignore"):
        combine = np.divide if by_ratio else np.subtract
        value = float(combine(first.value, second.value))
        corners = combine.outer(first[1:], second[1:])
    if np.isnan(corners).any() or (by_ratio and second.low <= 0 <= second.high):
        return Estimate(value)
    return Estimate(value, float(corners.min()), float(corners.max()))
