"""Exceptions from users' code, reported in one line that says where they arose."""

import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from filterbench.models.parameters import BadKey
from filterbench.spec.user_code.module_search import is_library

_Result = TypeVar("_Result")
_FILTER_METHODS = ("__init__", "predict", "update", "step")


def describe_exception(error: BaseException) -> str:
    """Return an exception as one line, with the innermost line of the user's code in its traceback.

    If the user's code is installed like a library, the line is that of the filter's method which
    filterbench called.
    """
    text = f"{type(error).__name__}: {error}".splitlines()[0].removesuffix(": ")
    own = tuple(sys.modules[f"filterbench{p}"].__path__[0] for p in ("", ".models", ".filters"))
    outside = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_file() and not frame.filename.startswith(own)
    ]
    users = [frame for frame in outside if not is_library(Path(frame.filename))]
    named = [frame for frame in outside[:1] if frame.name in _FILTER_METHODS]
    frames = users or named
    if not frames:
        return text
    last = frames[-1]
    return f"{text} ({Path(last.filename).name}, line {last.lineno}: `{last.line}`)"


def call_user_function(key: str, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Return `function(*arguments)`, as a trial of a user's code before a run.

    Raises:
        BadKey: For any exception, at the dotted `key` of the experiment that names the code.
    """
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except BadKey as error:
        raise error.under(key) from None
    except Exception as error:
        problem = f"at or near the initial mean, its function raised {describe_exception(error)}"
        raise BadKey(key, problem) from None
