"""Calling a factory of filters, which may be a function that was meant as another shape."""

import inspect
from collections.abc import Mapping
from typing import Any

from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.user_code.adapters import underlying
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.spec.user_code.wrong_shapes import FUNCTIONS, WrongShape


def build_filter(factory: Any, problem: Problem, rng: Any, parameters: Mapping[str, Any]) -> Any:
    """`factory(problem, rng, **parameters)`. Raises WrongShape for a function that builds none.

    A factory may give its first two arguments any names, so only the call shows what it is.
    """
    if inspect.isclass(underlying(factory)):
        return factory(problem, rng, **parameters)
    names = list(inspect.signature(factory).parameters)
    taken = f"a function of ({', '.join(names)}) is called with (problem, rng) to build a filter"
    try:
        running = factory(problem, rng, **parameters)
    except Exception as error:
        if isinstance(error, Unsuitable) or names[0] == "problem":
            raise
        raise WrongShape(
            f"{taken}, and raised {describe_exception(error)}; otherwise {FUNCTIONS}"
        ) from None
    if hasattr(running, "predict"):
        return running
    if hasattr(running, "step"):
        kind = type(running).__name__
        raise WrongShape(f"it returns a {kind}, which has `step`; name that class itself")
    found = "None" if running is None else f"a {type(running).__name__} without `predict`"
    raise WrongShape(f"{taken}, and returned {found}; otherwise {FUNCTIONS}")
