"""Judging claims. Only an interval that lies wholly inside the target reproduces a claim."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import suggest
from filterbench.metrics.catalogue import Catalogue
from filterbench.models.numerics.arrays import Array
from filterbench.scoring import expectations, statistics
from filterbench.scoring.statistics import MIN_FOR_MEAN, MIN_REPLICATES, Estimate
from filterbench.spec.schema.claims import Claim, Measurement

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
) -> dict[str, Any]:
    """Judge one claim.

    Args:
        claim: The claim.
        runs: For each entry that it names, the rows of scores.csv in order of replicate.
        catalogues: For each such entry, its metrics. By default the built-in ones.

    Returns:
        The claim's row of claims.csv, without the names of the experiment and the claim.
    """
    row = claim.model_dump(include={"origin", "says", "source", "reason", "role", "statement"})
    row["expected"] = expectations.as_cell(claim.expected_verdicts)
    row |= {"target": claim.target, "quantity": claim.quantity, "note": ""}
    row |= {"measured": np.nan, "low": np.nan, "high": np.nan, "single_runs": np.nan}
    readings = []
    for entry, name in _entries_and_metrics(claim):
        catalogue = catalogues[entry] if catalogues else Catalogue.for_reading({})
        table, metric = runs[entry], catalogue[name]
        for status, verdict in (("failed", "error"), ("skipped", "skipped")):
            if len(notes := table["note"][table["status"] == status]):
                return row | {"verdict": verdict, "note": f"{entry} {status}: {notes.iloc[0]}"}
        values, diverged = metric.values(table), table["diverged"].to_numpy(dtype=bool)
        if np.isnan(values).all() and not diverged.all():
            return row | {"verdict": "error", "note": _missing_metric_note(entry, name, table)}
        if metric.has_worst_value or not diverged.any():
            readings.append([values])
        else:
            # Try each extreme for the diverged runs, and keep the one that hurts the claim most.
            readings.append([np.where(diverged, end, values) for end in (np.inf, -np.inf, 0)])
            row["note"] = f"{diverged.sum()} runs of {entry} diverged, and count against the claim"
    is_diagnostic = ["filter" not in runs[entry] for entry in claim.entries[:2]]
    estimate = min(
        (_estimate(claim, list(samples), is_diagnostic) for samples in product(*readings)),
        key=lambda found: _WORST_FIRST.index(verdict_of(found, claim.limits)),
    )
    count = min(len(reading[0]) for reading in readings)
    if count < MIN_REPLICATES:
        row["note"] = f"{count} replicates give no interval; run at least {MIN_REPLICATES}"
    elif claim.statistic == "mean" and count < MIN_FOR_MEAN and np.isinf(estimate.low):
        row["note"] = f"a mean needs {MIN_FOR_MEAN} replicates; run more, or claim the median"
    if claim.one_run:
        row["single_runs"] = min(_share_in_target(claim, each) for each in product(*readings))
    row |= {"measured": estimate.value, "low": estimate.low, "high": estimate.high}
    return row | {"verdict": verdict_of(estimate, claim.limits)}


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


def _estimate(claim: Measurement, samples: list[Array], is_diagnostic: list[bool]) -> Estimate:
    """Estimate a claim's quantity. A diagnostic has its own truths, so it is not paired."""
    if claim.baselines:
        shared = np.array([sample[: min(map(len, samples))] for sample in samples])
        samples = list(statistics.paired_ratios(shared[:2], shared[2:]))
    if claim.statistic == "share":
        samples = [sample > (claim.above or 0) for sample in samples]
    single = statistics.SUMMARIES.get(claim.statistic, statistics.share)
    if len(samples) == 1:
        return single(samples[0])
    if any(is_diagnostic) and claim.statistic not in {"wins", "agreement"}:
        by_ratio = claim.compare == "ratio" and claim.statistic != "share"
        # A diagnostic's few replicates are repeated estimates of one number; their median serves.
        top, bottom = (
            statistics.median(sample) if own and claim.statistic == "mean" else single(sample)
            for sample, own in zip(samples, is_diagnostic, strict=True)
        )
        return _unpaired(top, bottom, by_ratio)
    first, second = (sample[: min(map(len, samples))] for sample in samples)
    if claim.statistic == "wins":
        return statistics.share(first < second)
    if claim.within is not None:
        near = np.abs(statistics.paired_ratios(first, second) - 1) <= claim.within
        return statistics.share(near & np.isfinite(first))
    if claim.statistic == "share":
        return statistics.share_difference(first, second)
    if claim.compare == "difference":
        with np.errstate(invalid="ignore"):
            estimate = single(np.where(first == second, 0.0, first - second))
    elif claim.statistic == "mean":
        return statistics.ratio_of_means(first, second)
    else:
        estimate = single(statistics.paired_ratios(first, second))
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
