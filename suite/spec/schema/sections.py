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
USUAL_REPLICATES = 16

Cycles = Annotated[int, Field(ge=1, le=MAX_CYCLES)]
Replicates = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]
Index = Annotated[int, Field(ge=0, lt=MAX_STATE)]


class ModelSection(Section):
    noise: CovarianceValue | OfTime = 0.0
    """Q, the covariance of the model noise in one cycle: a number, a diagonal or a matrix."""
    noise_at: Literal["cycle", "step"] = "cycle"
    """Whether the noise is added at the end of the cycle, or in equal parts after each step."""
    noise_rate: CovarianceValue | OfTime | None = None
    """The covariance of the model noise per unit of time. Give this or `noise`."""
    angles: list[Index] | None = None
    """The indices, from 0, of the state variables that are angles in radians."""
    inputs: Vector | Matrix | OfTime | None = None
    """The control input u: a constant, a row for each cycle, or a function of `t` or `cycle`."""
    names: list[Annotated[str, Field(min_length=1)]] | None = None
    """The names of the state variables, in order, for figures and files of estimates."""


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
    """The indices, from 0, of the state variables that are observed directly."""
    stride: Size | None = None
    """Observe variables 0, stride, 2·stride, …"""
    operator: str | dict[str, Any] | SkipJsonSchema[Operator] | None = None
    """A built-in observation operator: its name, or a table with its `kind` and parameters."""
    matrix: Matrix | OfTime | None = None
    """H, the observation matrix (p, n), or a function that gives it for each cycle."""
    function: Code | None = None
    """`file.py:function` or `module:function`, from a state to the observed quantities."""
    jacobian: Code | None = None
    """The Jacobian (p, n) of `function`. By default, finite differences are used."""
    vectorised: bool | None = None
    """Whether `function` takes many states at once, one in each row."""
    sites: list[Index] | None = None
    """For localisation: the index of the state variable at which each observation is located."""
    angles: list[Index] | None = None
    """The indices, from 0, of the observed quantities that are angles in radians."""
    variance: CovarianceValue | OfTime | None = None
    """R, the covariance of the observation errors: a number, a diagonal or a matrix."""
    assumed_variance: CovarianceValue | OfTime | None = None
    """The R that the filters are told, if it differs from the true `variance`."""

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
    """The number of model steps between observations, which make one cycle."""
    shift: int = 0
    """How far the observed indices move along the state in each cycle, wrapping round."""
    law: str | dict[str, Any] | SkipJsonSchema[Law] = "gaussian"
    """The distribution of the observations: its name, or a table with its `kind` and parameters."""
    parameters: dict[str, float] = {}
    """Numbers that `function` asks for by name, and that the filters may estimate."""
    schedule: list[SensorSection] = []
    """Tables that change the operator or the variance. They are used in turn, one per cycle."""


class Prior(Section):
    """The Gaussian prior of a parameter that the filters estimate with the state."""

    mean: float
    """The filters' initial estimate of the parameter."""
    variance: NonNegative
    """The variance of that estimate."""
    noise: NonNegative = 0.0
    """The variance per cycle of the random walk that the filters assume for the parameter."""


class Database(Section):
    states: Annotated[int, Field(ge=2, le=1_000_000)]
    """The number of states to keep, one per cycle of a model run without assimilation."""
    discard: Annotated[int, Field(ge=0, le=MAX_CYCLES)] = 0
    """The number of cycles to discard before the first state is kept."""


class Initial(Section):
    mean: Vector | None = None
    """The mean of the initial state. Each model has a default."""
    variance: CovarianceValue = 0.0
    """The covariance of the initial state: a number, a diagonal or a matrix."""
    spin_up: Annotated[int, Field(ge=0, le=MAX_CYCLES)] = 0
    """Cycles that the model first runs from `mean`, to give each replicate its own initial mean."""
    spin_up_variance: CovarianceValue = 1.0
    """The covariance of the perturbation with which each replicate's spin-up starts."""
    database: Database | None = None
    """Draw the filters' initial states from a model run from `mean`, not from a Gaussian."""
    truth_variance: CovarianceValue | None = None
    """The covariance of the true initial state, if it differs from `variance`."""
    truth_offset: Vector = 0.0
    """A bias that is added to the true initial state. The filters are not told of it."""
    filter_mean: Vector | None = None
    """The filters' initial mean, if it is not the truth's. A `spin_up` does not move it."""

    @model_validator(mode="after")
    def _one_start_for_the_filters(self) -> Self:
        if self.filter_mean is not None and self.database:
            raise ValueError("filter_mean and database exclude each other; keep one")
        return self


class Run(Section):
    cycles: Cycles = 1000
    """The number of forecast and analysis cycles, including the burn-in."""
    burn_in: Annotated[int, Field(ge=0)] = 0
    """The number of first cycles that are left out of the scores."""
    replicates: Replicates = USUAL_REPLICATES
    """The number of independent runs, each with its own truth and observations."""
    max_replicates: Replicates | None = None
    """Double an entry's replicates, up to this number, while one of its claims is undecided."""
    budget: Annotated[int, Field(ge=1)] | None = None
    """The most model runs that a filter may use per cycle. A filter that uses more is skipped."""

    @property
    def most_replicates(self) -> int:
        return self.max_replicates or self.replicates

    @model_validator(mode="before")
    @classmethod
    def _start_within_the_limit(cls, data: Any) -> Any:
        most = data.get("max_replicates") if isinstance(data, dict) else None
        if isinstance(most, int) and 0 < most < USUAL_REPLICATES:
            return {"replicates": most} | data
        return data

    @model_validator(mode="after")
    def _starts_small(self) -> Self:
        if self.replicates > self.most_replicates:
            raise ValueError(
                f"replicates ({self.replicates}), the number to start with, exceeds max_replicates "
                f"({self.max_replicates}); lower or remove one of them"
            )
        return self

    @model_validator(mode="after")
    def _something_is_scored(self) -> Self:
        if self.burn_in >= self.cycles:
            raise ValueError(
                f"burn_in ({self.burn_in}) must be below cycles ({self.cycles}), which include it"
            )
        return self


class Metrics(Section):
    every: Cycles | None = None
    """Compute spread, CRPS and the other measures of the distribution every so many cycles."""
    rank_threshold: Positive = 1e-6
    """An eigenvalue counts towards the covariance's rank if above this fraction of the largest."""
    eigenvalues: Annotated[int, Field(ge=0, le=1000)] = 0
    """How many eigenvalues of the last analysis covariance to report."""
    add: list[Code] = []
    """Further metrics: built-in ones by name, and your own as `file.py:function`."""
    exact_points: Points | None = None
    """The `points` of the grid filter that `exact_distance` uses as its reference."""
    described: SkipJsonSchema[dict[str, dict[str, Any]]] = {}
    """The descriptions of the user's metrics, filled in before a run for its reports."""
    groups: dict[str, tuple[Index, Size]] = {}
    """Named ranges of variables [start, stop), from 0. Each gets its own RMSE."""
    position: list[Index] = []
    """The variables, from 0, that give a target's place. Standings then go by `position_error`."""
    windows: dict[str, tuple[Cycles, Cycles]] = {}
    """Named ranges of cycles [first, last], from 1. Each gets its own average of the errors."""


class Lyapunov(Section):
    kind: Literal["lyapunov"]
    count: Annotated[int, Field(ge=1, le=1000)]
    """The number of leading exponents to compute."""
    duration: Positive
    """The length of the run, in model time."""
    interval: Positive = 0.5
    """Model time between orthogonalisations."""
    null_band: Annotated[float, Field(ge=0)] = 0.01
    """Exponents above this count as positive."""
    replicates: Replicates = 6
    """The number of independent runs."""
    only: list[str] = ["*"]
    """The settings to compute it in, as names or as patterns such as "n*"."""


class Bound(Section):
    kind: Literal["cramer-rao"]
    trajectories: Annotated[int, Field(ge=1, le=100_000)] = 100
    """The number of true trajectories that each replicate averages over."""
    noise_at: Literal["cycle"] | None = None
    """Treat all model noise as added at the end of the cycle. The result may then be no bound."""
    replicates: Replicates = 6
    """The number of independent estimates of the bound."""
    only: list[str] = ["*"]
    """The settings to compute it in, as names or as patterns such as "n*"."""


AnyDiagnostic = Annotated[Lyapunov | Bound, Field(discriminator="kind")]
