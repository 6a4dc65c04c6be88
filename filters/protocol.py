"""The filter protocol, and the base of the built-in filters.

Any class of this shape is a filter; it need inherit nothing:

    class MyFilter:
        def __init__(self, problem, rng, members=20): ...
        def predict(self): ...
        def update(self, observation): ...

After each call the runner reads `mean` (n,) and, if they exist, `ensemble` (N, n) with `weights`
(N,) and `ddof`, else `covariance_root` (m, n), else `covariance` (n, n), and `diagnostics`, a
dictionary of numbers or short vectors. Missing values never arrive: `observation` and the
problem's H and R leave them out, and a cycle with none left has no `update`. A class whose members
are independent draws may say so with `independent_draws = True`, which the fair CRPS allows for.

A smoother has one more method, `smoothed(back)`: its mean, or its mean and standard deviations, for
the state so many cycles ago. It is asked up to its `lag`, or without one for all at the run's end.

A class with `batched = True` runs a block of replicates at once. Every array then has a leading
replicate axis, and `rng` is a `Streams`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from annotated_types import Ge, Gt, Le, Lt

from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Streams
from filterbench.models.parameters import Declared
from filterbench.models.problem import Problem

MAX_MEMBERS = 10_000_000

# Parameters of these types are checked when a filter is made.
Members = Annotated[int, Ge(2), Le(MAX_MEMBERS)]
Count = Annotated[int, Ge(1), Le(MAX_MEMBERS)]
Forgetting = Annotated[float, Gt(0), Le(1)]
Memory = Annotated[float, Ge(0), Lt(1)]
Lag = Annotated[int, Ge(0), Le(1_000_000)]

Accuracy = Literal["exact", "monte-carlo", "approximate"]


@dataclass(eq=False)
class Filter(Declared, ABC):
    """An optional base for batched filters. As a dataclass, its fields are its parameters.

    `__post_init__` sets the initial state. It raises ValueError for parameters that cannot work
    and `Unsuitable` for a problem that the method cannot treat.

    In all shapes, n is the number of state variables and p the number of values observed.

    Attributes:
        problem: The model, the noises and the initial law.
        rng: One random stream for each replicate. Every draw has the shape (replicates, ...).
        mean: (replicates, n), the estimate, which the runner reads after each call.
    """

    problem: Problem
    rng: Streams
    mean: Array = field(init=False, repr=False)

    batched: ClassVar[bool] = True
    accuracy: ClassVar[Accuracy] = "exact"
    """How it agrees with the Kalman filter on a linear-Gaussian problem. `check` asks less of
    a filter that is "approximate"."""
    dense: ClassVar[bool] = False
    """Whether it holds n × n matrices."""
    transforms: ClassVar[bool] = False
    """Whether it holds N × N matrices."""

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        """How many numbers a replicate's largest array holds, by which the runner sizes its blocks.

        Args:
            size: n, the number of state variables.
            parameters: Those that the experiment sets; the others have their defaults.
        """
        members = parameters.get("members", getattr(cls, "members", 1))
        largest: int = members * size
        if cls.dense:
            largest = max(largest, size**2)
        if cls.transforms or parameters.get("rotate") or parameters.get("halfwidth"):
            largest = max(largest, members**2)
        return largest

    @classmethod
    def kept_numbers(cls, size: int, parameters: Mapping[str, Any]) -> int:
        """For a smoother: how many numbers a replicate keeps for each cycle of its lag."""
        return cls.largest_array(size, parameters)

    def idle_parameters(self) -> dict[str, str]:
        """The parameters that have no effect beside the others' values, each with the reason."""
        return {}

    def innovation_of(self, observation: Array) -> Array:
        """The innovation y − h(mean) (replicates, p), with each angle in [−π, π)."""
        return self.problem.observation_difference(observation, self.problem.observe(self.mean))

    @abstractmethod
    def predict(self) -> None:
        """The forecast: move the estimate to the end of the next cycle."""

    @abstractmethod
    def update(self, observation: Array) -> None:
        """The analysis: correct the estimate by this cycle's observations.

        Args:
            observation: (replicates, p), without the missing values.
        """
