"""A user's plain Python function as a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from filterbench.models.dynamics.model import NOT_ADDITIVE, Model, ring
from filterbench.models.dynamics.schemes import rk4
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random, Streams
from filterbench.models.parameters import BadKey, Key, Positive, Size
from filterbench.models.timetable import Instant
from filterbench.models.unsuitable import Unsuitable
from filterbench.models.user_functions.by_name import StateFunction, UserFunction


@dataclass(eq=False)
class FunctionModel(Model):
    """Your own function as a model. Without a `jacobian`, its tangent is by differences.

    Beside the state, the function may ask for `t`, `dt`, `cycle`, `u` and its `parameters`, and a
    `step` for `rng`. For example, `FunctionModel(size=2, tendency=swing, dt=0.05)`.
    """

    size: Size
    step: Annotated[Any, Key("The next state as a function of the state.", "code")] = None
    tendency: Annotated[Any, Key("In place of `step`: ẋ as a function of x, for RK4.", "code")] = (
        None
    )
    dt: Positive = 1.0
    vectorised: Annotated[bool, Key("Whether it takes many states, one to a row.")] = False
    periodic: Annotated[bool, Key("For localisation: whether the state is a ring.")] = False
    jacobian: Annotated[Any, Key("The derivative (n, n) of `step` or `tendency`.", "code")] = None
    parameters: Annotated[dict[str, float] | None, Key("Named arguments of the function.")] = None

    kind = "python"

    def __post_init__(self) -> None:
        if (self.step is None) == (self.tendency is None):
            raise ValueError("give exactly one of step, tendency")
        given = self.step or self.tendency
        self._function = function = UserFunction(given, 1, self.parameters, self.step is not None)
        if unasked := sorted((self.parameters or {}).keys() - function.parameters.keys()):
            raise BadKey(
                f"parameters.{unasked[0]}",
                f"is no argument of {function.name}; add it there, or if only the observation "
                "function needs it, move it to observations.parameters",
            )
        self._jacobian = self.jacobian and UserFunction(self.jacobian, 1, self.parameters)
        if function.draws and self._jacobian:
            raise BadKey("jacobian", "has no use, since `step` is random; leave it out")
        self.integrates = self.step is None
        self.is_random, self.remarks = function.draws, function.notes
        self.depends_on = function.depends_on | (self._jacobian or function).depends_on

    @property
    def estimable(self) -> dict[str, float]:
        return dict(self.parameters or {})

    def advance(self, states: Array, steps: int) -> Array:
        return self.advance_each(states, steps, {})

    def advance_randomly(self, states: Array, steps: int, rng: Random) -> Array:
        return self.advance_each(states, steps, {}, rng)

    def advance_each(
        self, states: Array, steps: int, values: Mapping[str, Array], rng: Random | None = None
    ) -> Array:
        states = self.checked(states)
        if self.is_random and rng is None:
            raise Unsuitable(NOT_ADDITIVE)
        if isinstance(rng, Streams) and self.is_random:
            rows = [
                self.advance_each(states[row], steps, {k: values[k][row] for k in values}, own)
                for row, own in enumerate(rng.generators())
            ]
            return np.stack(rows)
        generator = rng if isinstance(rng, np.random.Generator) else None

        def function_at(now: Instant | None) -> StateFunction:
            on_states = self._function.over_states((self.size,), self.vectorised, now, generator)
            return lambda x: on_states(x, **values)

        return self._take_steps(function_at, states, steps)

    def _take_steps(
        self, function_at: Callable[[Instant | None], StateFunction], x: Array, steps: int
    ) -> Array:
        """Apply a step, or integrate a tendency."""
        if not steps:
            return x.copy()
        constant = None if self.depends_on else function_at(None)
        for done in range(steps):

            def function(x: Array, fraction: float, done: int = done) -> Array:
                return (constant or function_at(self.instant.after(done + fraction)))(x)

            x = function(x, 0) if self.step else rk4(function, x, self.dt)
        return x

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        if self.jacobian is None:
            return super().tangent(state, directions, steps)

        def augmented_at(now: Instant | None) -> StateFunction:
            """The state is the first row, and the directions follow."""
            function = self._function.over_states((self.size,), self.vectorised, now)
            jacobian = self._jacobian.over_states((self.size, self.size), self.vectorised, now)

            def augmented(rows: Array) -> Array:
                x = rows[..., 0, :]
                carried = rows[..., 1:, :] @ jacobian(x).mT
                return np.concatenate([function(x)[..., None, :], carried], axis=-2)

            return augmented

        state, directions = self.paired(state, directions)
        rows = np.concatenate([state[..., None, :], directions], axis=-2)
        rows = self._take_steps(augmented_at, rows, steps)
        return rows[..., 0, :], rows[..., 1:, :]

    @property
    def has_own_tangent(self) -> bool:
        return self.jacobian is not None

    def geometry(self) -> tuple[Array, Array] | None:
        return ring(self.size) if self.periodic else None
