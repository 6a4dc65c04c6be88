"""The tables of an experiment file that set up a twin run, with their limits."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from filterbench.filters.particle.grid import Points
from filterbench.models import MODELS, Law, Model, Operator
from filterbench.models.parameters import MAX_STATE, NonNegative, Positive, Size
from filterbench.spec.schema.base import Code, CovarianceValue, Matrix, OfTime, Section, Vector
from filterbench.spec.schema.generated import section_of

MAX_CYCLES = 100_000_000
MAX_REPLICATES = 100_000

Cycles = Annotated[int, Field(ge=1, le=MAX_CYCLES)]
Replicates = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]
Index = Annotated[int, Field(ge=0, lt=MAX_STATE)]


class ModelSection(Section):
    noise: CovarianceValue | OfTime = 0.0
    """The covariance of the model noise of one cycle."""
    noise_at: Literal["cycle", "step"] = "cycle"
    """Whether that noise arrives at the cycle's end, or in equal parts at each step."""
    noise_rate: CovarianceValue | OfTime | None = None
    """In place of `noise`: by how much its covariance grows in a unit of time."""
    angles: list[Index] | None = None
    """The state variables that are angles, in radians."""
    inputs: Vector | Matrix | OfTime | None = None
    """u: constant, or a row for each cycle, or a function of `t` or `cycle`."""
    names: list[Annotated[str, Field(min_length=1)]] | None = None
    """What figures and estimates call the state variables, in their order."""


class ModelObject(ModelSection):
    kind: Literal["object"]
    object: Code | SkipJsonSchema[Model]
    """A subclass of `Model`, or a function that returns one of its objects."""


if TYPE_CHECKING:
    AnyModel = ModelSection
else:
    _SECTIONS = [*(section_of(model, ModelSection) for model in MODELS.values()), ModelObject]
    for _section in _SECTIONS[:-1]:  # so that workers can unpickle them
        _section.__module__ = __name__
        globals()[_section.__name__] = _section
    AnyModel = Annotated[reduce(or_, _SECTIONS), Field(discriminator="kind")]


class SensorSection(Section):
    indices: Literal["all"] | Annotated[list[Index], Field(min_length=1)] | None = None
    """The observed variables, from 0."""
    stride: Size | None = None
    """Observe variables 0, stride, 2·stride, …"""
    operator: str | dict[str, Any] | SkipJsonSchema[Operator] | None = None
    """One that belongs to the model, by its `kind` and parameters."""
    matrix: Matrix | OfTime | None = None
    function: Code | None = None
    """`file.py:function` or `module:function`, from a state to the observed quantities."""
    jacobian: Code | None = None
    """The derivative (p, n) of `function`. By default it is found by differences."""
    vectorised: bool | None = None
    sites: list[Index] | None = None
    """For localisation: the variable at which each observed quantity sits."""
    angles: list[Index] | None = None
    """The observed quantities that are angles, in radians."""
    variance: CovarianceValue | OfTime | None = None
    assumed_variance: CovarianceValue | OfTime | None = None
    """What the filters are told, if not the true variance."""

    @property
    def operators(self) -> list[str]:
        keys = ("indices", "stride", "operator", "matrix", "function")
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_operator(self) -> Self:
        if len(self.operators) > 1:
            raise ValueError(f"{' and '.join(self.operators)} exclude each other; keep one")
        if self.jacobian is not None and self.function is None:
            raise ValueError("jacobian goes with function")
        return self


class Observations(SensorSection):
    every: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    """Model steps in a cycle."""
    shift: int = 0
    """Places by which the observed indices move in each cycle."""
    law: str | dict[str, Any] | SkipJsonSchema[Law] = "gaussian"
    """Its name, or a table with its `kind` and parameters."""
    parameters: dict[str, float] = {}
    """Numbers that `function` asks for by name, and that the filters may estimate."""
    schedule: list[SensorSection] = []
    """Changes to the operator or the variance that take turns, one to a cycle."""


class Prior(Section):
    """What the filters are told of a parameter that they estimate. Its law is normal."""

    mean: float
    variance: NonNegative
    noise: NonNegative = 0.0
    """The variance of a random walk that they let it take in each cycle."""


class Database(Section):
    states: Annotated[int, Field(ge=2, le=1_000_000)]
    discard: Annotated[int, Field(ge=0, le=MAX_CYCLES)] = 0
    """Cycles of the free run that come before the first state that is kept."""


class Initial(Section):
    mean: Vector | None = None
    """By default, the model's own start."""
    variance: CovarianceValue = 0.0
    spin_up: Annotated[int, Field(ge=0, le=MAX_CYCLES)] = 0
    """Cycles for which each replicate's mean first runs freely, to a point of its own."""
    spin_up_variance: CovarianceValue = 1.0
    """Of the nudge that sets those free runs apart."""
    database: Database | None = None
    """Give the filters the states of a free run from `mean`, in place of a normal law."""
    truth_variance: CovarianceValue | None = None
    """The truth's variance about the mean, if not `variance`."""
    truth_offset: Vector = 0.0
    """An initial error that the filters are not told of."""


class Run(Section):
    cycles: Cycles = 1000
    """Burn-in included."""
    burn_in: Annotated[int, Field(ge=0)] = 0
    replicates: Replicates = 16
    budget: Annotated[int, Field(ge=1)] | None = None
    """The most model runs that an entry may use in a cycle. One that uses more is skipped."""

    @model_validator(mode="after")
    def _something_is_scored(self) -> Self:
        if self.burn_in >= self.cycles:
            raise ValueError(
                f"burn_in ({self.burn_in}) must be below cycles ({self.cycles}), which include it"
            )
        return self


class Metrics(Section):
    every: Cycles | None = None
    """Cycles between the samples of spread, CRPS and the other measures of the distribution."""
    rank_threshold: Positive = 1e-6
    """An eigenvalue counts towards the rank above this share of the largest."""
    eigenvalues: Annotated[int, Field(ge=0, le=1000)] = 0
    """How many eigenvalues of the last analysis covariance to report."""
    add: list[Code] = []
    """Optional metrics by name, and your own functions."""
    exact_points: Points | None = None
    """The `points` of the grid filter behind `exact_distance`."""
    described: SkipJsonSchema[dict[str, dict[str, Any]]] = {}
    """What the checks before a run learn of those functions, for its reports."""
    groups: dict[str, tuple[Index, Size]] = {}
    """Named ranges of variables [first, past the last] that get an RMSE of their own."""
    windows: dict[str, tuple[Cycles, Cycles]] = {}
    """Named ranges of cycles [first, last], from 1, over which the errors are averaged too."""


class Lyapunov(Section):
    kind: Literal["lyapunov"]
    count: Annotated[int, Field(ge=1, le=1000)]
    """How many leading exponents."""
    duration: Positive
    """In model time."""
    interval: Positive = 0.5
    """Model time between orthogonalisations."""
    null_band: Annotated[float, Field(ge=0)] = 0.01
    """Exponents above this count as positive."""
    replicates: Replicates = 6
    only: list[str] = ["*"]


class Bound(Section):
    kind: Literal["cramer-rao"]
    trajectories: Annotated[int, Field(ge=1, le=100_000)] = 100
    """Truths that each replicate's expectations are taken over."""
    noise_at: Literal["cycle"] | None = None
    """Treat the noise as arriving there, whatever the truth does. The result is then no bound."""
    replicates: Replicates = 6
    only: list[str] = ["*"]


AnyDiagnostic = Annotated[Lyapunov | Bound, Field(discriminator="kind")]
