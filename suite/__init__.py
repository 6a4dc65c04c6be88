"""Benchmarks for data-assimilation filters, with verdicts and error bars."""

# pytest imports this package for its plugin in every run, so the names below load on first use.
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from filterbench.api import run as run
    from filterbench.conformance.examination import check as check
    from filterbench.data.assimilation import assimilate as assimilate
    from filterbench.errors import InputError as InputError
    from filterbench.models.errors import Unsuitable as Unsuitable
    from filterbench.reports.results import Results as Results
    from filterbench.spec.guests import Guest as Guest
    from filterbench.tuning import tune as tune

_HOMES = {
    "Guest": "spec.guests",
    "InputError": "errors",
    "Results": "reports.results",
    "Unsuitable": "models.errors",
    "assimilate": "data.assimilation",
    "check": "conformance.examination",
    "run": "api",
    "tune": "tuning",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
