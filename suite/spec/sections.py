"""The tables of an experiment file that set up a twin run, with their limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MAX_STATE = 10_000_000
MAX_CYCLES = 100_000_000
MAX_REPLICATES = 100_000

Vector = float | list[float]
Matrix = list[list[float]]
CovarianceValue = float | list[float] | Matrix
Size = Annotated[int, Field(ge=1, le=MAX_STATE)]
Cycles = Annotated[int, Field(ge=1, le=MAX_CYCLES)]
Replicates = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]
Positive = Annotated[float, Field(gt=0)]
Index = Annotated[int, Field(ge=0, lt=MAX_STATE)]


class MisplacedTruthValue(ValueError):
    """pydantic would read `true` as 1. The argument is the key."""


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _no_truth_values_for_numbers(cls, data: Any) -> Any:
        for key, value in data.items() if isinstance(data, dict) else ():
            field = cls.model_fields.get(key)
            if isinstance(value, bool) and field and "bool" not in str(field.annotation):
                raise MisplacedTruthValue(key)
        return data

    def exactly_one(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")


class ModelSection(Section):
    noise: CovarianceValue = 0.0
    """The covariance of the model noise of one cycle."""
    noise_at: Literal["cycle", "step"] = "cycle"
    """Whether that noise arrives at the cycle's end, or in equal parts at each step."""


class Lorenz63Section(ModelSection):
    kind: Literal["lorenz63"]
    dt: Positive = 0.01
    scheme: Literal["rk4", "euler"] = "rk4"
    sigma: float = 10.0
    rho: float = 28.0
    beta: float = 8 / 3


class Lorenz96Section(ModelSection):
    kind: Literal["lorenz96"]
    size: Annotated[int, Field(ge=4, le=MAX_STATE)] = 40
    forcing: float = 8.0
    dt: Positive = 0.05
    scheme: Literal["rk4", "euler"] = "rk4"


class KuramotoSection(ModelSection):
    kind: Literal["kuramoto-sivashinsky"]
    size: Annotated[int, Field(ge=8, le=MAX_STATE)] = 128
    length: Positive = 100.53096491487338
    """The period; 32π by default."""
    dt: Positive = 0.5


class LinearSection(ModelSection):
    kind: Literal["linear"]
    transition: Matrix
    """Φ in x ← Φx + Bu, for one step."""
    control: Matrix | None = None
    """B; the identity by default."""
    input: Vector = 0.0
    """The constant u."""
    dt: Positive = 1.0


class PythonSection(ModelSection):
    kind: Literal["python"]
    size: Size
    step: str | None = None
    """`file.py:function` or `module:function`, from a state to the next."""
    tendency: str | None = None
    """The same, from a state to its time derivative; integrated by RK4."""
    dt: Positive = 1.0
    vectorised: bool = False
    """Whether the function takes many states, one to a row."""
    periodic: bool = False
    """Whether the variables lie on a ring, which allows localisation."""

    @model_validator(mode="after")
    def _one_function(self) -> Self:
        self.exactly_one("step", "tendency")
        return self


class OceanSection(ModelSection):
    kind: Literal["ocean"]
    columns: Annotated[int, Field(ge=4, le=400)] = 42
    """Cells from west to east, over 1860 km."""
    rows: Annotated[int, Field(ge=4, le=400)] = 54
    """Cells from south to north, over 2380 km."""
    wind_stress: float = 0.15
    """Its amplitude, in N/m²."""
    friction_speed: Positive = 0.005
    """In m/s. The biharmonic viscosity is this times the cube of the grid spacing."""
    bottom_drag: Annotated[float, Field(ge=0)] = 1e-7
    """Per second."""
    spin_up: Annotated[int, Field(ge=0, le=100_000)] = 5760
    """Days from rest to the model's own start, which is kept on disk. A step is a day."""


AnyModel = Annotated[
    Lorenz63Section
    | Lorenz96Section
    | KuramotoSection
    | LinearSection
    | OceanSection
    | PythonSection,
    Field(discriminator="kind"),
]


class SensorSection(Section):
    indices: Literal["all"] | Annotated[list[Index], Field(min_length=1)] | None = None
    """The observed variables, from 0."""
    stride: Size | None = None
    """Observe variables 0, stride, 2·stride, …"""
    surface_spacing: Size | None = None
    """For the ocean: observe the sea-surface height on a grid of points this many cells apart."""
    matrix: Matrix | None = None
    function: str | None = None
    """`file.py:function` or `module:function`, from a state to the observed quantities."""
    vectorised: bool | None = None
    sites: list[Index] | None = None
    """For localisation: the variable at which each quantity of a function sits."""
    variance: CovarianceValue | None = None
    assumed_variance: CovarianceValue | None = None
    """What the filters are told, if not the true variance."""

    @property
    def operators(self) -> list[str]:
        keys = ("indices", "stride", "surface_spacing", "matrix", "function")
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_operator(self) -> Self:
        if len(self.operators) > 1:
            raise ValueError(f"{' and '.join(self.operators)} exclude each other; keep one")
        return self


class Observations(SensorSection):
    every: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    """Model steps in a cycle."""
    shift: int = 0
    """Places by which the observed indices move in each cycle."""
    law: Literal["gaussian", "laplace"] = "gaussian"
    schedule: list[SensorSection] = []
    """Changes to the operator or the variance that take turns, one to a cycle."""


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
    stiffness: bool = False
    """Report how often β = tr HPᶠHᵀ / tr R exceeds 1."""
    innovations: bool = False
    """Report the RMS of the innovations."""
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
    noise_at_observation: bool = False
    """Treat noise that arrives at each step as arriving once. The result is no bound."""
    replicates: Replicates = 6
    only: list[str] = ["*"]


AnyDiagnostic = Annotated[Lyapunov | Bound, Field(discriminator="kind")]
