"""What a program may ask while it works on a command: the members of `problem`, and draws."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from filterbench.errors import suggest
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.spec.user_code.programs.arrays import numbers, rows, square, vector, vector_or_rows
from filterbench.spec.user_code.programs.faults import BadMessage

MOST_DRAWS = 3_000_000  # in one answer, which then still fits on a line
ATTRIBUTES = (
    *("cycle", "time", "dt", "inputs", "initial_mean", "initial_covariance", "F", "Q", "H", "R"),
    *("positions", "observation_positions", "periods"),
)


class Questions:
    """Each public method is a question, and its arguments are the keys that go with it."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng, self._n = problem, rng, problem.size

    @property
    def _p(self) -> int:
        return self._problem.sensor.noise.size

    def sample_initial(self, members: Any) -> Array:
        return self._problem.sample_initial(self._rng, _count(members, "members", self._n))

    def standard_normal(self, rows: Any, columns: Any) -> Array:
        return self._rng.standard_normal(_shape(rows, columns))

    def uniform(self, rows: Any, columns: Any) -> Array:
        return self._rng.random(_shape(rows, columns))

    def step(self, states: Any) -> Array:
        return self._problem.step(vector_or_rows(states, "states", self._n))

    def forecast(self, states: Any) -> Array:
        return self._problem.forecast(vector_or_rows(states, "states", self._n), self._rng)

    def jacobian(self, state: Any) -> Array:
        return self._problem.jacobian(vector(state, "state", self._n))

    def tangent(self, state: Any, directions: Any) -> tuple[Array, Array]:
        at = vector(state, "state", self._n)
        return self._problem.tangent(at, rows(directions, "directions", self._n))

    def noise_along(self, state: Any) -> Array:
        return self._problem.noise_along(vector(state, "state", self._n))

    def propagate(self, state: Any, covariance: Any) -> tuple[Array, Array]:
        at = vector(state, "state", self._n)
        return self._problem.propagate(at, square(covariance, "covariance", self._n))

    def observe(self, states: Any) -> Array:
        return self._problem.observe(vector_or_rows(states, "states", self._n))

    def observation_jacobian(self, state: Any) -> Array:
        return self._problem.observation_jacobian(vector(state, "state", self._n))

    def log_likelihood(self, observation: Any, states: Any) -> Array:
        observed = vector(observation, "observation", self._p)
        return self._problem.log_likelihood(observed, vector_or_rows(states, "states", self._n))

    def observation_difference(self, first: Any, second: Any) -> Array:
        return self._problem.observation_difference(*_pair(first, second, self._p))

    def state_difference(self, first: Any, second: Any) -> Array:
        return self._problem.state_difference(*_pair(first, second, self._n))

    def observation_mean(self, rows: Any, weights: Any = None) -> Array:
        return self._problem.observation_mean(*_weighted(rows, weights, self._p))

    def state_mean(self, rows: Any, weights: Any = None) -> Array:
        return self._problem.state_mean(*_weighted(rows, weights, self._n))

    def distances(self, first: Any, second: Any) -> Array:
        axes = self._problem.positions.shape[1]
        return self._problem.distances(rows(first, "first", axes), rows(second, "second", axes))

    def taper(self, distances: Any, halfwidth: Any) -> Array:
        [width] = vector(halfwidth, "halfwidth", 1)
        return self._problem.taper(numbers(distances, "distances"), width)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: method for name, method in vars(Questions).items() if not name.startswith("_")
}


def answer(problem: Problem, rng: np.random.Generator, question: dict[str, Any]) -> Any:
    """The answer to a message with the key `ask`.

    Raises:
        BadMessage: There is no such question, or its keys or shapes are wrong.
        Unsuitable: The problem lacks what is asked for.
    """
    arguments = dict(question)
    name = str(arguments.pop("ask"))
    if name not in ATTRIBUTES and name not in FUNCTIONS:
        raise BadMessage(f"asked for {name!r:.40}; {suggest(name, [*ATTRIBUTES, *FUNCTIONS])}")
    required, allowed = keys_of(name)
    if not required <= arguments.keys() <= allowed:
        given, wanted = (", ".join(sorted(keys)) or "no keys" for keys in (arguments, allowed))
        raise BadMessage(f"asked for `{name}` with {given:.80}; it takes {wanted}")
    if name in ATTRIBUTES:
        return getattr(problem, name)
    return FUNCTIONS[name](Questions(problem, rng), **arguments)


@cache
def keys_of(name: str) -> tuple[set[str], set[str]]:
    """The keys that a question must have beside `ask`, and those that it may have."""
    if name in ATTRIBUTES:
        return set(), set()
    _, *declared = inspect.signature(FUNCTIONS[name]).parameters.values()
    return {key.name for key in declared if key.default is key.empty}, {k.name for k in declared}


def _count(value: Any, name: str, width: int = 1) -> int:
    [count], most = vector(value, name, 1), MOST_DRAWS // width
    if not (1 <= count <= most and count.is_integer()):
        raise BadMessage(f"sent `{name}` = {count:g}; it must be a whole number from 1 to {most:,}")
    return int(count)


def _shape(height: Any, width: Any) -> tuple[int, int]:
    columns = _count(width, "columns")
    return _count(height, "rows", columns), columns


def _pair(first: Any, second: Any, width: int) -> tuple[Array, Array]:
    left, right = vector_or_rows(first, "first", width), vector_or_rows(second, "second", width)
    if len({left.size, right.size} - {width}) > 1:
        raise BadMessage(f"sent {len(left)} rows in `first` and {len(right)} in `second`")
    return left, right


def _weighted(values: Any, weights: Any, width: int) -> tuple[Array, Array | None]:
    members = rows(values, "rows", width)
    return members, None if weights is None else vector(weights, "weights", len(members))
