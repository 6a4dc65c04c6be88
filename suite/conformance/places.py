"""The line of a user's code at which to start looking."""

import inspect
import linecache
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from filterbench.conformance.probes import BASIC
from filterbench.conformance.subject import Subject
from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable
from filterbench.twin.blocks import FilterFailure

_METHODS = ("__init__", "predict", "update", "smoothed")


def place_of(subject: Subject, method: str, uses: tuple[str, ...]) -> str:
    """The first line under `method` that uses one of these members of `problem`, else its head."""
    classes = getattr(subject.factory, "__mro__", (subject.factory,))
    files = {
        value.__code__.co_filename
        for owner in classes
        for value in (owner, *vars(owner).values())
        if inspect.isfunction(value)
    }
    lines: dict[tuple[str, str], tuple[str, int]] = {}

    class Watched(Problem):
        def __getattribute__(self, name: str) -> Any:
            if name in uses:
                frame: Any = sys._getframe(1)
                own = []
                while frame:
                    own += [frame] * (frame.f_code.co_filename in files)
                    frame = frame.f_back
                callers = [f.f_code.co_name for f in own if f.f_code.co_name in _METHODS]
                if callers:
                    found = own[0].f_code.co_filename, own[0].f_lineno
                    lines.setdefault((callers[-1], name), found)
            return super().__getattribute__(name)

    with suppress(Unsuitable, FilterFailure):
        subject.run(BASIC.but(cycles=1), 1, problem_type=Watched)
    for key in [(caller, name) for caller in (method, "__init__") for name in uses]:
        if key in lines:
            return _quoted(*lines[key])
    code = getattr(getattr(subject.factory, method, None), "__code__", None)
    return _quoted(code.co_filename, code.co_firstlineno) if code else ""


def _quoted(file: str, line: int) -> str:
    linecache.checkcache(file)
    text = linecache.getline(file, line).strip()
    return f"{Path(file).name}, line {line}: `{text}`" if text else ""
