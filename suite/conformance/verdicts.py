"""The ways in which a check can end, other than by passing."""

from typing import SupportsFloat

from filterbench.twin.blocks import FilterFailure


class Objection(Exception):
    """The likeliest `cause`, the `evidence`, and where to look.

    That is in the filter's `method`, at the line which `uses` one of these members of `problem`.
    """

    def __init__(
        self, cause: str, evidence: str = "", method: str = "", uses: tuple[str, ...] = ()
    ) -> None:
        super().__init__(cause)
        self.cause, self.evidence, self.method, self.uses = cause, evidence, method, uses


class Wrong(Objection):
    """The filter gives a wrong answer, or none, on an ordinary problem."""


class Fragile(Objection):
    """The filter is right on ordinary problems, but something else would trip it."""


class NotApplicable(Exception):
    """A check does not concern this filter."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise NotApplicable(reason)


def crash(failure: FilterFailure, feature: str = "") -> Objection:
    """A filter that raises on purpose has declined the problem, only not in the agreed way."""
    condition = f"With {feature}, " if feature else ""
    if failure.on_purpose and feature:
        advice = "Raise filterbench.Unsuitable instead, and a run will skip the entry"
        return Fragile(failure.cause, f"{condition}it refuses. {advice}")
    return Wrong(failure.cause, f"{condition}this happens in cycle {failure.cycle}")


def apart(found: SupportsFloat, expected: SupportsFloat) -> tuple[str, str]:
    """Two numbers, with enough digits to show the gap between them."""
    found, expected = float(found), float(expected)
    digits = next((d for d in range(2, 15) if f"{found:.{d}g}" != f"{expected:.{d}g}"), 15)
    return f"{found:.{digits + 2}g}", f"{expected:.{digits + 2}g}"
