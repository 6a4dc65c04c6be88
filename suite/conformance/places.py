"""The line of a user's code that reads what a confirmed cause concerns."""

import linecache
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from filterbench.conformance.probes import BASIC
from filterbench.conformance.subject import Subject
from filterbench.conformance.verdicts import Declined
from filterbench.models.problem import Problem
from filterbench.twin.blocks import FilterFailure


def place_of(subject: Subject, method: str, uses: tuple[str, ...]) -> str:
    """The first line under `method`, or else anywhere, that reads such a member of `problem`."""
    lines: dict[tuple[bool, int], tuple[str, int]] = {}

    class Watched(Problem):
        def __getattribute__(self, name: str) -> Any:
            caller = sys._getframe(1)
            if name in uses and not caller.f_globals.get("__name__", "").startswith("filterbench."):
                callers = [frame.f_code.co_name for frame, _ in traceback.walk_stack(caller)]
                place = caller.f_code.co_filename, caller.f_lineno
                lines.setdefault((method not in callers, uses.index(name)), place)
            return super().__getattribute__(name)

    with suppress(Declined, FilterFailure):
        subject.run(BASIC.but(cycles=1), 1, problem_type=Watched)
    if not lines:
        return ""
    file, line = lines[min(lines)]
    linecache.checkcache(file)
    text = linecache.getline(file, line).strip()
    return f"{Path(file).name}, line {line}: `{text}`" if text else ""
