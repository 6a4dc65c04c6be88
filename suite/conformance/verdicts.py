"""The ways in which a check can end, other than by passing."""

import dis
from collections.abc import Callable, Iterable
from pathlib import Path
from types import TracebackType
from typing import SupportsFloat, TypeVar

import numpy as np

from filterbench.spec.user_code.module_search import is_library
from filterbench.twin.blocks import FilterFailure

_Case = TypeVar("_Case")


class Objection(Exception):
    """A check's complaint: a `headline` that says what is wrong, and the `evidence`.

    If the place is known, `method` names the filter's method, and `uses` the members of `problem`
    that the faulty line may read.
    """

    def __init__(
        self, headline: str, evidence: str = "", method: str = "", uses: tuple[str, ...] = ()
    ) -> None:
        super().__init__(headline)
        self.headline, self.evidence, self.method, self.uses = headline, evidence, method, uses


class Wrong(Objection):
    """The filter gives a wrong answer, or none, on an ordinary problem."""


class Crash(Wrong):
    """The filter raises, or turns NaN."""


class Caution(Objection):
    """The filter is right on ordinary problems, but makes a choice or has a limit to know of."""


class UsualLimit(Caution):
    """A limit that most right filters have. The headline names what they cannot take."""


class NotApplicable(Exception):
    """A check does not concern this filter."""


class Blocked(NotApplicable):
    """An `earlier` check has failed, and this one would only repeat its symptom."""

    def __init__(self, earlier: str) -> None:
        super().__init__(f"not run until `{earlier}` passes")


class Declined(NotApplicable):
    """The filter declines a probe with this `feature`."""

    def __init__(self, feature: str, reason: str) -> None:
        super().__init__(reason)
        self.feature = feature or "the basic problem"


RUN_ERRORS = (Declined, FilterFailure, np.linalg.LinAlgError)
"""What a trial run may end in, when a filter is given a size or a value that it does not take."""


class PartlyDeclined(NotApplicable):
    """The filter declines some of a check's probes, and passes on the others."""

    def __init__(self, features: Iterable[str]) -> None:
        self.features = list(dict.fromkeys(features))
        super().__init__(f"passed in part, as it declines {', and '.join(self.features)}")


def require(condition: object, reason: str) -> None:
    """Skip the check, for this reason, unless the condition holds."""
    if not condition:
        raise NotApplicable(reason)


def on_each(cases: Iterable[_Case], test: Callable[[_Case], object]) -> None:
    """Run a test on every case, and raise the gravest verdict.

    A failure comes first, then a warning, and then a case that the filter declines.
    """
    cautions: list[Caution] = []
    skipped: list[NotApplicable] = []
    declined: list[str] = []
    passed = False
    for case in cases:
        try:
            test(case)
            passed = True
        except Caution as caution:
            cautions.append(caution)
        except PartlyDeclined as partly:
            passed = True
            declined += partly.features
        except NotApplicable as reason:
            skipped.append(reason)
            if isinstance(reason, Declined):
                declined.append(reason.feature)
    if unusual := [each for each in cautions if not isinstance(each, UsualLimit)]:
        raise unusual[0]
    if cautions:
        limits = dict.fromkeys(each.headline for each in cautions)
        raise UsualLimit(", ".join(limits), cautions[0].evidence)
    if not passed:
        raise skipped[0]
    if declined:
        raise PartlyDeclined(declined)


def is_refusal(failure: FilterFailure) -> bool:
    """Whether the filter's own code ran a `raise` or an `assert`, and no operation broke in it."""
    calls, link = [], failure.__cause__.__traceback__ if failure.__cause__ else None
    while link:
        calls.append(link)
        link = link.tb_next
    outside = [call for call in calls if not _is_filterbench_frame(call)]
    if not outside or outside[-1] is not calls[-1]:
        return False
    first, last = (call.tb_frame.f_code for call in (outside[0], outside[-1]))
    if last.co_filename != first.co_filename and is_library(Path(last.co_filename)):
        return False
    return dis.opname[last.co_code[calls[-1].tb_lasti]] == "RAISE_VARARGS"


def _is_filterbench_frame(call: TracebackType) -> bool:
    module = call.tb_frame.f_globals.get("__name__", "")
    if module.startswith("filterbench.filters."):  # a dataclass's __init__ has no file
        return call.tb_frame.f_code.co_name == "__init__"
    return module.startswith("filterbench.")


def verdict_on_failure(failure: FilterFailure, feature: str = "") -> Objection:
    """The verdict on an exception in the filter, on a probe with this `feature`.

    If the filter raised on purpose at a special problem, it gets only a warning.
    """
    condition = f"With {feature}, " if feature else ""
    if feature and is_refusal(failure):
        advice = "Raise filterbench.Unsuitable instead, and a run will skip the entry"
        return Caution(failure.cause, f"{condition}it refuses. {advice}")
    when = f"in cycle {failure.cycle}" if failure.cycle else "before the first cycle"
    return Crash(failure.cause, f"{condition}this happens {when}")


def format_pair(found: SupportsFloat, expected: SupportsFloat) -> tuple[str, str]:
    """Format two numbers, with enough digits to show the difference between them."""
    found, expected = float(found), float(expected)
    digits = next((d for d in range(2, 15) if f"{found:.{d}g}" != f"{expected:.{d}g}"), 15)
    return f"{found:.{digits + 2}g}", f"{expected:.{digits + 2}g}"
