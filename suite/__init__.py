"""Benchmarks for data-assimilation filters, with verdicts and error bars."""

# pytest imports this package for its plugin in every run, so the names below load on first use.
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # editors and type checkers cannot read the table below
    from filterbench.comparing import Comparison as Comparison
    from filterbench.comparing import compare as compare
    from filterbench.conformance.checking import check as check
    from filterbench.conformance.findings import Finding as Finding
    from filterbench.conformance.findings import Findings as Findings
    from filterbench.data.assimilation import assimilate as assimilate
    from filterbench.data.result import Assimilation as Assimilation
    from filterbench.datasets.export import export as export
    from filterbench.datasets.scoring import problem_of as problem_of
    from filterbench.datasets.scoring import score as score
    from filterbench.errors import InputError as InputError
    from filterbench.errors import ResultsError as ResultsError
    from filterbench.filters.ensemble.base import EnsembleFilter as EnsembleFilter
    from filterbench.filters.protocol import Filter as Filter
    from filterbench.league.rank import rank as rank
    from filterbench.league.rank_report import Placement as Placement
    from filterbench.metrics.functions import metric as metric
    from filterbench.models.problem import Problem as Problem
    from filterbench.models.system import System as System
    from filterbench.models.unsuitable import Unsuitable as Unsuitable
    from filterbench.reports.results import Results as Results
    from filterbench.running import run as run
    from filterbench.spec.reading.from_python import experiment as experiment
    from filterbench.spec.reading.guests import Guest as Guest
    from filterbench.spec.schema.experiment import Experiment as Experiment
    from filterbench.tuning import Tuning as Tuning
    from filterbench.tuning import tune as tune

_MODULE_OF = {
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
    "export": "datasets.export",
    "metric": "metrics.functions",
    "problem_of": "datasets.scoring",
    "rank": "league.rank",
    "run": "running",
    "score": "datasets.scoring",
    "tune": "tuning",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
