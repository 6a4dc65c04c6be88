"""A claim: a statistic over replicates, and the range in which it is said to lie."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from filterbench.spec.schema.base import Section
from filterbench.spec.schema.sections import Replicates

Role = Literal["paper", "peer", "check"]
Verdict = Literal["reproduced", "not reproduced", "inconclusive"]
ROLE_BY_ORIGIN: dict[str, Role] = {"published": "paper", "peer": "peer"}
"""For a claim that names no role; any other origin makes it a check."""
_COMPARISONS = {
    "median": ("ratio", "difference"),
    "mean": ("ratio", "difference"),
    "share": ("difference",),
    "agreement": ("ratio",),
    "wins": (),
}
_LOGARITHMIC = re.compile(r"log_score|mse_db(_.+)?")  # the suffix is a window's


def role_of(table: Mapping[str, Any]) -> Role | None:
    """The role of a claim as its file has it; None if a grid's variable decides."""
    origin = str(table.get("origin"))
    if "role" in table:
        return table["role"] if table["role"] in get_args(Role) else None
    return None if "{" in origin else ROLE_BY_ORIGIN.get(origin, "check")


class Measurement(Section):
    """A statistic that is shown with its interval, and gets no verdict."""

    says: str
    """What is stated, in plain words."""
    source: str = ""
    """Where the paper says it."""
    entry: str
    """The entry or diagnostic to measure, as `name` or `setting/name`."""
    metric: str = "rmse"
    """The metric whose values over the replicates are summarised."""
    statistic: Literal["median", "mean", "share", "wins", "agreement"] = "median"
    """How the metric is summarised over the replicates."""
    above: float | None = None
    """For a share: count the replicates whose metric exceeds this (0 by default)."""
    within: Annotated[float, Field(ge=0)] | None = None
    """For agreement: count the replicates whose ratio to `versus` is within this of 1."""
    versus: str | None = None
    """Another entry or a diagnostic, to compare with on the same truths."""
    versus_metric: str | None = None
    """The metric of `versus`, if it differs from `metric`."""
    baselines: tuple[str, str] | None = None
    """To compare two improvements: the entries that divide `entry` and `versus`, run by run."""
    compare: Literal["ratio", "difference"] = "ratio"
    """How `entry` is compared with `versus`. Shares are always compared by their difference."""
    value: float | None = None
    """The value that the source gives. A claim needs a tolerance with it."""
    reason: str = ""
    """An explanation of a claim's verdict, or of why a measurement gets none."""

    @model_validator(mode="after")
    def _check_statistic(self) -> Self:
        if self.versus is None and (
            self.statistic in {"wins", "agreement"} or self.versus_metric or self.baselines
        ):
            raise ValueError("name the entry to compare with in versus")
        if self.above is not None and self.statistic != "share":
            raise ValueError('above goes with statistic = "share"')
        if (self.within is not None) != (self.statistic == "agreement"):
            raise ValueError('within and statistic = "agreement" go together')
        return self

    @model_validator(mode="after")
    def _divides_no_logarithm(self) -> Self:
        by_ratio = self.compare == "ratio" and self.statistic in {"median", "mean"}
        if self.versus is not None and (by_ratio or self.within is not None or self.baselines):
            for name in (self.metric, self.versus_metric or self.metric):
                if _LOGARITHMIC.fullmatch(name):
                    raise ValueError(
                        f"{name} is a logarithm, so a ratio of it means nothing; use compare = "
                        '"difference" or statistic = "wins", without `within` or `baselines`'
                    )
        return self

    @property
    def quantity(self) -> str:
        """What is measured, in words."""
        if self.baselines:
            first, second = self.baselines
            gains = {"entry": f"({self.entry} / {first})", "versus": f"({self.versus} / {second})"}
            return self.model_copy(update={**gains, "baselines": None}).quantity
        other = self.versus if not self.versus_metric else f"{self.versus_metric} of {self.versus}"
        if self.statistic == "wins":
            return f"share of runs with {self.metric} of {self.entry} below {other}"
        if self.within is not None:
            near = f"within {100 * self.within:g}% of {other}"
            return f"share of runs with {self.metric} of {self.entry} {near}"
        if self.statistic == "share":
            event = self.metric if self.above is None else f"with {self.metric} > {self.above:g}"
            return f"share {event}, {self.entry}" + (f" − {other}" if other else "")
        sign = "/" if self.compare == "ratio" else "−"
        compared = f"{self.entry} {sign} {other}" if other else self.entry
        return f"{self.statistic} {self.metric}, {compared}"

    @property
    def entries(self) -> list[str]:
        if self.versus is None:
            return [self.entry]
        return [self.entry, self.versus, *(self.baselines or ())]

    @property
    def pairs_diagnostics(self) -> bool:
        """Whether it reads a diagnostic run by run beside an entry, and not as one number."""
        return self.statistic in {"wins", "agreement"} or self.baselines is not None

    def idle_keys(self) -> dict[str, str]:
        """The keys that were given and have no effect, each with the reason."""
        if "compare" not in self.model_fields_set:
            return {}
        if self.versus is None:
            return {"compare": "there is no `versus`"}
        if self.compare not in _COMPARISONS[self.statistic]:
            return {"compare": f"the statistic {self.statistic!r} has its own way to compare"}
        return {}


class Claim(Measurement):
    role: Role = "check"
    """Who makes the claim: the "paper", another package ("peer"), or this file ("check")."""
    statement: str = ""
    """A label. A paper's claims with the same label count as one, as do those of one grid."""
    origin: Literal["published", "analytic", "peer", "reference"] = "reference"
    """Where the target's number comes from."""
    tolerance: Annotated[float, Field(ge=0)] | None = None
    """The largest allowed distance from `value`."""
    relative_tolerance: Annotated[float, Field(ge=0)] | None = None
    """The largest allowed distance from `value`, as a fraction of it."""
    min: float | None = None
    """The lower end of the target range, in place of `value`."""
    max: float | None = None
    """The upper end of the target range, in place of `value`."""
    expected: Verdict | list[Verdict] = "reproduced"
    """The verdict that passes; or several, where the verdict depends on the seed."""
    max_replicates: Replicates | None = None
    """A lower limit than `run.max_replicates`, for a claim that is not worth so many."""
    one_run: bool = False
    """Whether the source reports a single run. Reports then give the share of runs on target."""

    @model_validator(mode="before")
    @classmethod
    def _default_role(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {"role": role_of(data) or "check"} | data

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        has_value, has_range = self.value is not None, self.min is not None or self.max is not None
        if has_value == has_range:
            raise ValueError("give either value with a tolerance, or min, max or both")
        if self.value is not None:
            self.exactly_one("tolerance", "relative_tolerance")
        elif self.tolerance is not None or self.relative_tolerance is not None:
            raise ValueError("a tolerance goes with value, not with min or max")
        if self.limits[0] > self.limits[1]:
            raise ValueError("min exceeds max; swap them")
        if self.one_run and self.statistic not in {"median", "mean"}:
            raise ValueError('one_run goes with statistic = "median" or "mean"; remove it')
        return self

    @model_validator(mode="after")
    def _expectation_is_explained(self) -> Self:
        if not self.expected_verdicts:
            raise ValueError("expected is empty; list at least one verdict, or remove it")
        if self.expected_verdicts != ["reproduced"] and not self.reason:
            listed = " or ".join(map(repr, self.expected_verdicts))
            raise ValueError(f"give the reason why the verdict is {listed}")
        return self

    def idle_keys(self) -> dict[str, str]:
        found = super().idle_keys()
        if self.value == 0 and self.relative_tolerance:
            found["relative_tolerance"] = "the `value` is 0; give a `tolerance`"
        return found

    @property
    def expected_verdicts(self) -> list[Verdict]:
        return self.expected if isinstance(self.expected, list) else [self.expected]

    @property
    def limits(self) -> tuple[float, float]:
        if self.value is None:
            low = -math.inf if self.min is None else self.min
            return low, math.inf if self.max is None else self.max
        margin = self.tolerance or abs(self.value) * (self.relative_tolerance or 0)
        return self.value - margin, self.value + margin

    @property
    def target(self) -> str:
        """The range, as people write it."""
        if self.value is not None:
            relative = self.relative_tolerance
            margin = f"{self.tolerance:g}" if relative is None else f"{100 * relative:g}%"
            return f"{self.value:.10g} ± {margin}"
        if self.min is not None and self.max is not None:
            return f"{self.min:g} to {self.max:g}"
        return f"≥ {self.min:g}" if self.max is None else f"≤ {self.max:g}"


class Untested(Section):
    """Something that the paper states, and that cannot be tested here."""

    says: str
    source: str = ""
    reason: str
