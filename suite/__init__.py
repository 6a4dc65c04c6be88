"""Benchmarks for data-assimilation filters, with verdicts and error bars."""

# pytest imports this package for its plugin in every run, so the names below load on first use.
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from filterbench.comparing import Comparison, compare
    from filterbench.conformance.checking import check
    from filterbench.conformance.findings import Finding, Findings
    from filterbench.data.assimilation import assimilate
    from filterbench.data.result import Assimilation
    from filterbench.errors import InputError, ResultsError
    from filterbench.filters.ensemble.base import EnsembleFilter
    from filterbench.filters.protocol import Filter
    from filterbench.league.rank import rank
    from filterbench.league.rank_report import Placement
    from filterbench.metrics.functions import metric
    from filterbench.models.problem import Problem
    from filterbench.models.system import System
    from filterbench.models.unsuitable import Unsuitable
    from filterbench.reports.results import Results
    from filterbench.running import run
    from filterbench.spec.reading.from_python import experiment
    from filterbench.spec.reading.guests import Guest
    from filterbench.spec.schema.experiment import Experiment
    from filterbench.tuning import Tuning, tune

_HOMES = {
    "Assimilation": "data.result",
    "Comparison": "comparing",
    "EnsembleFilter": "filters.ensemble.base",
    "Experiment": "spec.schema.experiment",
    "Filter": "filters.protocol",
    "Finding": "conformance.findings",
    "Findings": "conformance.findings",
    "Guest": "spec.reading.guests",
    "InputError": "errors",
    "Placement": "league.rank_report",
    "Problem": "models.problem",
    "Results": "reports.results",
    "ResultsError": "errors",
    "System": "models.system",
    "Tuning": "tuning",
    "Unsuitable": "models.unsuitable",
    "assimilate": "data.assimilation",
    "check": "conformance.checking",
    "compare": "comparing",
    "experiment": "spec.reading.from_python",
    "metric": "metrics.functions",
    "rank": "league.rank",
    "run": "running",
    "tune": "tuning",
}
__all__ = [
    "Assimilation",
    "Comparison",
    "EnsembleFilter",
    "Experiment",
    "Filter",
    "Finding",
    "Findings",
    "Guest",
    "InputError",
    "Placement",
    "Problem",
    "Results",
    "ResultsError",
    "System",
    "Tuning",
    "Unsuitable",
    "assimilate",
    "check",
    "compare",
    "experiment",
    "metric",
    "rank",
    "run",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
