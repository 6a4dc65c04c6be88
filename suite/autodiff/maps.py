"""The two functions of a problem that have derivatives, as both wrappers need them."""

from abc import ABC, abstractmethod
from typing import ClassVar

from filterbench.models.dynamics.model import NOT_ADDITIVE
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable


class Map(ABC):
    """A function from states (..., n) to (..., `outputs`), in one cycle or the current one.

    It stays in that cycle, since a backward pass may run when the problem has moved on.
    """

    name: ClassVar[str]

    def __init__(self, problem: Problem, cycle: int | None = None) -> None:
        self.problem = problem.freeze() if cycle is None else problem.at(cycle)

    @property
    @abstractmethod
    def outputs(self) -> int: ...

    @property
    @abstractmethod
    def changes(self) -> bool:
        """Whether the system gives it another form in other cycles."""

    @abstractmethod
    def value(self, states: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, states: Array) -> Array:
        """(..., outputs, n). Models have no adjoint, so reverse mode needs the whole matrix."""

    def is_current(self, problem: Problem) -> bool:
        """For a map that never `changes`: whether it still describes the cycle of `problem`."""
        return True


class Step(Map):
    name = "step"

    def __init__(self, problem: Problem, cycle: int | None = None) -> None:
        if problem.model.is_random:  # here, because JAX would hide the type of a later error
            raise Unsuitable(NOT_ADDITIVE)
        super().__init__(problem, cycle)

    @property
    def outputs(self) -> int:
        return self.problem.size

    @property
    def changes(self) -> bool:
        return self.problem.system.dynamics_change

    def value(self, states: Array) -> Array:
        return self.problem.step(states)

    def jacobian(self, states: Array) -> Array:
        return self.problem.jacobian(states)


class Observe(Map):
    name = "observe"

    @property
    def outputs(self) -> int:
        return self.problem.sensor.noise.size

    @property
    def changes(self) -> bool:
        system = self.problem.system
        return bool(
            system.sensors_change or len(system.network.sensors) > 1 or system.network.shift
        )

    def value(self, states: Array) -> Array:
        return self.problem.observe(states)

    def jacobian(self, states: Array) -> Array:
        return self.problem.observation_jacobian(states)

    def is_current(self, problem: Problem) -> bool:
        return _missing(problem) == _missing(self.problem)


def _missing(problem: Problem) -> list[int]:
    return [i for i, present in enumerate(problem.gaps.get(problem.cycle, ())) if not present]


def no_second_derivative(name: str) -> NotImplementedError:
    return NotImplementedError(
        f"`{name}` has no second derivative: a problem gives first derivatives only"
    )


def missing_library(library: str) -> ImportError:
    return ImportError(
        f"filterbench.autodiff.{library} needs {library}: pip install 'filterbench[{library}]'",
        name=library,
    )
