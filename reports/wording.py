"""Numbers and the names of quantities, as every report writes them."""

import math
import re
from collections.abc import Mapping
from typing import Any

from filterbench.reports.statistics import Estimate

ABSENT = "–"
_QUANTITIES = {
    "rmse": "RMSE",
    "forecast_rmse": "forecast RMSE",
    "mse_trace": "trace of the MSE",
    "spread_ratio": "spread / error",
    "crps": "CRPS",
    "covariance_rank": "covariance rank",
    "evaluations": "model runs per cycle",
    "seconds_per_cycle": "seconds per cycle",
    "diverged": "share diverged",
    "innovation_rms": "innovation RMS",
    "rank_histogram": "rank histogram",
    "eigenvalues": "eigenvalue",
    "exponents": "Lyapunov exponent",
    "stiff_share": "share of cycles with β > 1",
    "prior_inflation": "prior inflation",
}
_PATTERNS = {
    r"rms_(\d+)": r"RMS error of variable \1",
    r"rmse_(.+)": r"RMSE, \1",
    r"forecast_rmse_(.+)": r"forecast RMSE, \1",
    r"gain_(\d+)": r"gain \1",
}


def quantity(name: str) -> str:
    """A metric, series or parameter in words; an unknown one keeps its name."""
    for pattern, words in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return found.expand(words)
    return _QUANTITIES.get(name, name)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return ABSENT
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if abs(value) < 1e6 and (value == round(value) or abs(value) >= 10 ** (digits - 1)):
        return str(round(value))
    return re.sub(r"\.?e\+?(-?)0*", r"e\1", f"{value:#.{digits}g}").rstrip(".")


def has_interval(estimate: Estimate) -> bool:
    return estimate.low > -math.inf or estimate.high < math.inf


def interval(estimate: Estimate, digits: int = 3) -> str:
    if not has_interval(estimate):
        return ABSENT
    return f"{number(estimate.low, digits)} to {number(estimate.high, digits)}"


def with_interval(estimate: Estimate, digits: int = 3) -> str:
    shown = number(estimate.value, digits)
    if not has_interval(estimate) or estimate.low == estimate.high:
        return shown
    return f"{shown} ({interval(estimate, digits)})"


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "not taken"
    units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")]
    size, unit = next((pair for pair in units if seconds >= pair[0]), units[-1])
    return f"{number(seconds / size, 2)} {unit}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def one_line(text: str, limit: int | None = None) -> str:
    """Without line breaks and control characters, which would break a table or a terminal."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+", " ", text)
    return line if limit is None or len(line) <= limit else line[: limit - 1] + "…"


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {one_line(str(value), 60)}" for key, value in values.items())
