"""Finding the line of the user's code that a fault concerns."""

import linecache
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from filterbench.conformance.probing.problems import BASIC
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.verdicts import Declined
from filterbench.models.problem import Problem
from filterbench.twin.blocks import FilterFailure


def find_source_line(subject: Subject, method: str, uses: tuple[str, ...]) -> str:
    """The file, number and text of the line that reads one of the members `uses` of `problem`.

    A line that runs under `method` is preferred, and then an earlier member. It returns "" if no
    line is found.
    """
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
        subject.run(BASIC.replace(cycles=1), 1, problem_type=Watched)
    if not lines:
        return ""
    file, line = lines[min(lines)]
    linecache.checkcache(file)
    text = linecache.getline(file, line).strip()
    return f"{Path(file).name}, line {line}: `{text}`" if text else ""
