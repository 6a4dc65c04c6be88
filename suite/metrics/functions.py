"""A user's plain function as a metric."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from filterbench.errors import suggest
from filterbench.metrics.metric import Better, Metric
from filterbench.metrics.snapshots import Snapshot
from filterbench.models.numerics.arrays import Array, read_only

_Function = TypeVar("_Function", bound=Callable[..., Any])
# What a function can ask for, with a leading axis of replicates; None if the filter lacks it.
_ARGUMENTS: dict[str, Callable[[Snapshot], Any]] = {
    "truth": lambda m: m.truth,
    "mean": lambda m: m.mean,
    "observation": lambda m: m.observation,
    "cycle": lambda m: np.full(len(m.mean), m.cycle),
    "ensemble": lambda m: m.belief and m.belief.ensemble,
    "weights": lambda m: m.belief and m.belief.member_shares,
    "variances": lambda m: m.belief and m.belief.variances,
    "covariance": lambda m: m.belief and m.belief.matrix,
}


def metric(*, label: str = "", better: Better = None) -> Callable[[_Function], _Function]:
    """Give a metric's function a `label`, and say whether "lower" or "higher" is `better`.

    Any function can be a metric without this. It is called after the analysis of every scored
    cycle, for one replicate, and returns a number; the score is the mean of those. It asks for
    what it needs by naming its arguments: `truth`, `mean` and `variances` (n,), `covariance`
    (n, n), `ensemble` (members, n), `weights` (members,), `observation` (p,) and `cycle`.

        @filterbench.metric(label="largest error", better="lower")
        def worst(truth, mean):
            return abs(mean - truth).max()

        filterbench.run("standard-lorenz63", only=["etkf-10"], metrics=[worst])
    """
    if better not in ("lower", "higher", None):
        raise ValueError(f'better is {better!r}; give "lower", "higher" or None')

    def decorate(function: _Function) -> _Function:
        function.metric = {"label": label, "better": better}  # type: ignore[attr-defined]
        return function

    return decorate


def description(function: Callable[..., Any]) -> tuple[str, dict[str, Any]]:
    """Its name, and what a result folder keeps of it. Raises ValueError if it cannot serve."""
    name = getattr(function, "__name__", "")
    if not name.isidentifier():
        raise ValueError("a metric needs a name; define it with def")
    _requested_arguments(function)
    given = getattr(function, "metric", {})
    return name, {"label": given.get("label") or name, "better": given.get("better")}


def _requested_arguments(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters
    for name, parameter in parameters.items():
        if name not in _ARGUMENTS and parameter.default is parameter.empty:
            hint = suggest(name, _ARGUMENTS)
            raise ValueError(f"{function.__name__} asks for {name!r}, which is unknown; {hint}")
    return [name for name in parameters if name in _ARGUMENTS]


def own_metric(
    name: str, label: str, better: Better, function: Callable[..., Any] | None = None
) -> Metric:
    """Make a metric of a user's function. Without one, it serves only to read stored results."""
    wanted = _requested_arguments(function) if function else []

    def compute(snapshot: Snapshot) -> Array | None:
        assert function is not None
        given = {argument: _ARGUMENTS[argument](snapshot) for argument in wanted}
        if any(value is None for value in given.values()):
            return None
        values = np.full(len(snapshot.mean), np.nan)
        for row in np.flatnonzero(np.isfinite(snapshot.mean).all(axis=1)):
            own = {k: int(v[row]) if k == "cycle" else read_only(v[row]) for k, v in given.items()}
            result = function(**own)
            if result is None or np.size(result) != 1:
                raise ValueError(f"the metric {name} returned {result!r:.40}; return one number")
            values[row] = np.asarray(result, dtype=float).item()
        return values

    worst = {"lower": np.inf, "higher": -np.inf, None: np.nan}[better]
    return Metric(name, label, "cycle", compute, better, worst)
