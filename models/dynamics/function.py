"""A user's plain Python function as a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from filterbench.models.dynamics.model import Model, ring
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Key, Positive, Size

StateFunction = Callable[[Array], Array]


def over_states(function: StateFunction, outputs: int, vectorised: bool) -> StateFunction:
    """Lift a function of one state (or, if `vectorised`, of rows of states) to any leading axes."""
    name = getattr(function, "__name__", "the function")

    def checked(argument: Array) -> Array:
        result = np.asarray(function(argument), dtype=float)
        wanted = (*argument.shape[:-1], outputs)
        if result.shape != wanted and not (outputs == 1 and result.shape == wanted[:-1]):
            raise ValueError(f"{name} returned shape {result.shape}; it must return {wanted}")
        return result.reshape(wanted)

    def lifted(states: Array) -> Array:
        rows = np.array(states, dtype=float).reshape(-1, states.shape[-1])  # its own to overwrite
        results = np.full((len(rows), outputs), np.nan)
        alive = np.flatnonzero(np.isfinite(rows).all(axis=1))  # diverged runs stay diverged
        if not vectorised:
            for row in alive:
                results[row] = checked(rows[row])
        elif len(alive):
            results[alive] = checked(rows[alive])
        return results.reshape(*states.shape[:-1], outputs)

    return lifted


def rk4(tendency: StateFunction, dt: float) -> StateFunction:
    """The classical Runge-Kutta step for ẋ = tendency(x)."""

    def step(x: Array) -> Array:
        k1 = tendency(x)
        k2 = tendency(x + dt / 2 * k1)
        k3 = tendency(x + dt / 2 * k2)
        k4 = tendency(x + dt * k3)
        return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    return step


@dataclass(eq=False)
class FunctionModel(Model):
    """Your own function as a model; its tangent is by finite differences.

    For example, `FunctionModel(size=2, tendency=swing, dt=0.05)`.
    """

    size: Size
    step: Annotated[Any, Key("A function from a state to the next.", "code")] = None
    tendency: Annotated[Any, Key("Or to its time derivative, for RK4.", "code")] = None
    dt: Positive = 1.0
    vectorised: Annotated[bool, Key("Whether it takes many states, one to a row.")] = False
    periodic: Annotated[bool, Key("Whether the variables lie on a ring, to localise on.")] = False

    kind = "python"

    def __post_init__(self) -> None:
        if (self.step is None) == (self.tendency is None):
            raise ValueError("give exactly one of step, tendency")
        function = over_states(self.step or self.tendency, self.size, self.vectorised)
        self._step = function if self.step else rk4(function, self.dt)

    def advance(self, states: Array, steps: int) -> Array:
        states = self.checked(states)
        for _ in range(steps):
            states = self._step(states)
        return states

    def geometry(self) -> tuple[Array, Array] | None:
        return ring(self.size) if self.periodic else None
