"""A check is a function that returns, or raises one of the exceptions in `verdicts`."""

from collections.abc import Callable
from dataclasses import dataclass

from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.verdicts import require

Test = Callable[[Subject], None]


@dataclass(frozen=True)
class Check:
    test: Test
    after: tuple[str, ...]
    any_model: bool
    approximate: bool

    @property
    def name(self) -> str:
        return self.test.__name__.replace("_", "-")

    @property
    def title(self) -> str:
        return (self.test.__doc__ or "").partition("\n")[0]

    def __call__(self, subject: Subject) -> None:
        require(self.any_model or not subject.on_ocean, "it declines all but the ocean")
        require(self.approximate or not subject.approximate, "it declares itself approximate")
        self.test(subject)


def check(
    *after: str, any_model: bool = False, approximate: bool = True
) -> Callable[[Test], Check]:
    """Make a function a check. Its name and the first line of its docstring are shown to users.

    Args:
        after: The checks that it builds on. It is skipped if one of them fails.
        any_model: Whether it also runs on the ocean, which has no matrices F and Q.
        approximate: Whether it also runs on a filter that declares itself approximate.
    """
    return lambda test: Check(test, after, any_model, approximate)
