"""A check is a function that returns, or raises `Wrong`, `Fragile` or `NotApplicable`."""

from collections.abc import Callable
from dataclasses import dataclass

from filterbench.conformance.subject import Subject
from filterbench.conformance.verdicts import require

Test = Callable[[Subject], None]


@dataclass(frozen=True)
class Check:
    test: Test
    after: tuple[str, ...]
    """The checks that must not have failed, since this one builds on them."""
    any_model: bool
    """Whether it can do without the probes' matrices."""

    @property
    def name(self) -> str:
        return self.test.__name__.replace("_", "-")

    @property
    def title(self) -> str:
        return (self.test.__doc__ or "").partition("\n")[0]

    def __call__(self, subject: Subject) -> None:
        require(self.any_model or not subject.at_sea, "it declines all but the ocean")
        self.test(subject)


def check(*after: str, any_model: bool = False) -> Callable[[Test], Check]:
    return lambda test: Check(test, after, any_model)
