"""Linear dynamics with a control input, in discrete or in continuous time."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from filterbench.models.array_arguments import as_matrix, as_vector
from filterbench.models.dynamics.continuous import exact_noise, exact_step
from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array, apply_matrix, read_only
from filterbench.models.parameters import BadKey, Key, Positive
from filterbench.models.timetable import Instant
from filterbench.models.user_functions.time_varying import changing


@dataclass(eq=False)
class Linear(Model):
    """A step is x ← Φx + drift + Bu; or, with a `rate` A, that of ẋ = Ax + drift + Bu, exactly.

    For example, `Linear([[1, 0.1], [0, 1]])`. Φ, A, B and the drift may each be a function that
    asks for `t`, `dt`, `cycle` or `u`. It is called at the start of each step.
    """

    transition: Annotated[Any, Key("The matrix Φ of one step.", "matrix", may_change=True)] = None
    drift: Annotated[Any, Key("Added in each step, or to ẋ.", "vector", may_change=True)] = 0.0
    dt: Positive = 1.0
    control: Annotated[Any, Key("The input matrix B; I by default.", "matrix", may_change=True)] = (
        None
    )
    input: Annotated[Any, Key("The constant control input u.", "vector")] = 0.0
    rate: Annotated[Any, Key("A in ẋ = Ax, in place of Φ.", "matrix", may_change=True)] = None
    size: Annotated[Any, Key("Needed only if Φ or A asks for the inputs.", "count")] = None

    kind = "linear"

    def __post_init__(self) -> None:
        if (self.transition is None) == (self.rate is None):
            raise ValueError("give exactly one of transition, rate")
        key = "transition" if self.rate is None else "rate"
        given = getattr(self, key)
        self.instant = Instant(1, 0.0, self.dt)
        self._steps: dict[int, tuple[Array, Array]] = {}
        self._given_dt = self.dt
        self.size = size = self.size or self._size_of(key)
        control = np.eye(size) if self.control is None else self.control
        self._parts = (
            changing(key, given, lambda rows: read_only(as_matrix(key, rows, size, size))),
            changing("drift", self.drift, lambda values: read_only(as_vector("", values, size))),
            changing("control", control, lambda rows: as_matrix("", rows, size)),
        )
        self.depends_on = frozenset().union(*(part.depends_on for part in self._parts))
        self.remarks = [remark for part in self._parts for remark in part.remarks]
        for name, part in zip((key, "drift"), self._parts, strict=False):
            if not callable(getattr(self, name)):
                setattr(self, name, part.at(self.instant))
        if not self.depends_on:
            self._affine(0)

    def _size_of(self, key: str) -> int:
        rows = changing(key, getattr(self, key), lambda rows: len(rows) if np.iterable(rows) else 0)  # type: ignore[arg-type]
        if "inputs" in rows.depends_on:
            raise BadKey("size", f"is missing; add it, since `{key}` asks for the inputs")
        return rows.at(self.instant)

    @property
    def takes_any_step(self) -> bool:
        return self.rate is not None or "dt" in self._parts[0].depends_on or self._is_random_walk

    @property
    def _is_random_walk(self) -> bool:
        return not self.depends_on and np.array_equal(self.transition, np.eye(self.size))

    def with_step(self, dt: float) -> Self:
        return self._copy_with(dt=dt, instant=self.instant._replace(dt=dt), _steps={})

    def with_control(self, control: Array) -> Self:
        """A copy with another B (n, inputs)."""
        parts = *self._parts[:2], changing("control", control, read_only)
        return self._copy_with(control=control, _parts=parts, _steps={})

    def at_instant(self, instant: Instant) -> Self:
        return self._copy_with(instant=instant, _steps={})

    def _affine(self, done: int) -> tuple[Array, Array]:
        """Φ and the offset of the step that follows `done` others."""
        if "time" not in self.depends_on:
            done = 0  # all steps are the same
        if done not in self._steps:
            now = self.instant.after(done)
            matrix, drift, control = (part.at(now) for part in self._parts)
            key, given = ("input", self.input) if now.inputs is None else ("inputs", now.inputs)
            if key == "input" and np.size(given) not in (1, control.shape[1]):
                remedy = "for a u in each cycle give model.inputs, or for `assimilate` data.inputs"
                raise BadKey(key, f"has {np.size(given)} values, not {control.shape[1]}; {remedy}")
            if key == "inputs" and np.size(given) != control.shape[1]:
                raise BadKey(key, self._input_count_error(np.size(given), control.shape[1]))
            forcing = drift + control @ as_vector(key, given, control.shape[1])
            if now.dt != self._given_dt and self._is_random_walk:
                forcing = forcing * (now.dt / self._given_dt)
            exact = self.rate is not None
            self._steps[done] = exact_step(matrix, forcing, now.dt) if exact else (matrix, forcing)
        return self._steps[done]

    def _input_count_error(self, count: int, columns: int) -> str:
        if self.control is None:
            shape = f"{self.size} × {count}"
            return f"has {count} values for {self.size} variables; give `control`, B, as {shape}"
        return f"has {count} values, and `control` has {columns} columns; make them agree"

    def matrix(self, steps: int) -> Array:
        """Φ of so many steps together."""
        if steps == 1:
            return self._affine(0)[0]
        if "time" not in self.depends_on:
            return np.linalg.matrix_power(self._affine(0)[0], steps)
        return self.tangent(np.zeros(self.size), np.eye(self.size), steps)[1].T

    def accumulated(self, noise_rate: Array, steps: int) -> Array:
        """The covariance that noise in continuous time leaves after some steps."""
        now, rate = self.instant, self._parts[0]
        if "time" not in rate.depends_on:
            return exact_noise(rate.at(now), noise_rate, steps * now.dt)
        total = np.zeros_like(noise_rate)
        for done in range(steps):
            held = rate.at(now.after(done))
            transition, _ = exact_step(held, np.zeros(self.size), now.dt)
            total = transition @ total @ transition.T + exact_noise(held, noise_rate, now.dt)
        return total

    def advance(self, states: Array, steps: int) -> Array:
        states = self.checked(states)
        if not steps:
            return states.copy()
        for done in range(steps):
            transition, offset = self._affine(done)
            states = apply_matrix(transition, states) + offset
        return states

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        state, directions = self.paired(state, directions)
        for done in range(steps):
            directions = directions @ self._affine(done)[0].T
        return self.advance(state, steps), directions
