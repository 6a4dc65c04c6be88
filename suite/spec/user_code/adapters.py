"""Ordinary filters made of a one-call class and of an analysis function.

`shapes.as_filter` derives a class from one of these for each filter, with that as its `source`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from filterbench.filters.protocol import MAX_MEMBERS
from filterbench.models.foreign_arrays import output_array
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.problem import Problem
from filterbench.spec.user_code.wrong_shapes import WrongShape, require_methods, returned_array


def underlying(source: Any) -> Any:
    """The class or function inside any `functools.partial`."""
    return underlying(source.func) if isinstance(source, partial) else source


class _ForwardedTrait:
    """An attribute that the author may have set, on a class, on its object or on a function."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, adapter: "Adapter | None", kind: "type[Adapter]") -> Any:
        holder = kind.source if adapter is None or adapter.inner is None else adapter.inner
        return getattr(holder if hasattr(holder, self._name) else underlying(holder), self._name)


class Adapter:
    """Base of the classes that give a user's filter the methods `predict` and `update`."""

    source: ClassVar[Any]
    """The author's class or function."""
    asks_for: ClassVar[tuple[str, ...]]
    """The names of the source's arguments."""
    stage_names: ClassVar[Mapping[str, str]]
    """For messages: what the author calls the code that runs in `predict` and in `update`."""
    inner: Any = None
    """The author's object, if the source is a class."""

    family, sizes, size_parameter, neutral = (
        _ForwardedTrait(),
        _ForwardedTrait(),
        _ForwardedTrait(),
        _ForwardedTrait(),
    )
    accuracy, ddof, lag, independent_draws = (
        _ForwardedTrait(),
        _ForwardedTrait(),
        _ForwardedTrait(),
        _ForwardedTrait(),
    )
    batched, largest_array, kept_numbers = _ForwardedTrait(), _ForwardedTrait(), _ForwardedTrait()

    def _call(self, parameters: Mapping[str, Any], **offered: Any) -> Any:
        """Call the author's function with its parameters, and with what it asks for."""
        wanted = {name: value for name, value in offered.items() if name in self.asks_for}
        return self.source(**wanted, **parameters)


class WithoutForecast(Adapter, ABC):
    """It takes a cycle in one piece, so after `predict` it still shows the last analysis."""

    shows_forecast = False
    _problem: Problem

    def predict(self) -> None:
        if not self._problem.sensor.noise.size:  # no `update` will follow
            self.update(read_only(np.empty((*self._problem.initial_mean.shape[:-1], 0))))

    @abstractmethod
    def update(self, observation: Array) -> None:
        """Go through the whole cycle."""


class OneCall(WithoutForecast):
    """A class with `step(observation)`."""

    def __init__(self, problem: Problem, rng: Any, /, **parameters: Any) -> None:
        self._problem, self._has_stepped = problem, False
        self.inner = self.source(problem, rng, **parameters)
        require_methods(self.inner, step=1)

    def update(self, observation: Array) -> None:
        self._has_stepped = True
        self.inner.step(observation)

    @property
    def mean(self) -> Any:
        if self._has_stepped:
            return getattr(self.inner, "mean", None)
        with suppress(Exception):
            mean = output_array(self.inner.mean)
            if mean.shape == self._problem.initial_mean.shape and np.isfinite(mean).all():
                return mean
        return self._problem.initial_mean

    def __getattr__(self, name: str) -> Any:
        """The author's other outputs, which need not be ready before the first step."""
        try:
            return getattr(self.inner, name)
        except Exception as error:
            if self._has_stepped:
                raise
            raise AttributeError(name) from error


class OneCallSmoother(OneCall):
    def smoothed(self, back: int) -> Any:
        return self.inner.smoothed(back)


class Analysis(Adapter):
    """A function from the forecast ensemble and the observation to the analysis ensemble."""

    supplied: ClassVar[Mapping[str, Any]] = {"members": 20, "inflation": 1.0}
    """The parameters that we add, with their defaults."""
    defaults: ClassVar[Mapping[str, Any]]
    """The same, unless the function has other defaults for them."""

    def __init__(self, problem: Problem, rng: Any, /, **parameters: Any) -> None:
        self._problem, self._rng = problem, rng
        self._supplied = {name: parameters.pop(name, v) for name, v in self.defaults.items()}
        self._parameters, members = parameters, self._supplied["members"]
        self._inflation = 1.0 if "inflation" in self.asks_for else self._supplied["inflation"]
        if not (isinstance(members, Integral) and 2 <= int(members) <= MAX_MEMBERS):
            raise WrongShape(
                f"`members` is {members!r}; give a whole number from 2 to {MAX_MEMBERS:,}"
            )
        if not (isinstance(self._inflation, Real) and 0 < float(self._inflation) < np.inf):
            raise WrongShape(f"`inflation` is {self._inflation!r}; give a factor, or 1 for none")
        self.ensemble = problem.sample_initial(rng, int(members))

    @property
    def mean(self) -> Array:
        # Not `problem.state_mean`, which would count as the author's own care for angles.
        return self._problem.system.angles.mean(self.ensemble, None)

    def predict(self) -> None:
        self.ensemble = self._problem.forecast(self.ensemble, self._rng)

    def update(self, observation: Array) -> None:
        shape, problem = self.ensemble.shape, self._problem
        result = self._call(
            self._parameters,
            ensemble=self.ensemble,
            observation=observation,
            problem=problem,
            rng=self._rng,
            **self._supplied,
        )
        right = f"the new ensemble {shape}, with a row for each member"
        self.ensemble = returned_array(result, shape, type(self).__name__, right)
        if self._inflation != 1:
            anomalies = problem.system.angles.wrapped(self.ensemble - self.mean)
            self.ensemble += (self._inflation - 1) * anomalies
