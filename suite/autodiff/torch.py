"""A problem's `step` and `observe` on PyTorch's tensors, with first derivatives."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from filterbench.autodiff.maps import Map, Observe, Step, missing_library, no_second_derivative
from filterbench.models.foreign_arrays import output_array
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem

try:
    import torch
except ModuleNotFoundError as error:
    raise missing_library("torch") from error


@dataclass(frozen=True)
class Differentiable:
    """The functions of `problem`, in its current cycle or in a given `cycle`, counted from 1.

    A result has the floating type and the device of `states`. The model runs in NumPy's float64.
    """

    problem: Problem

    def step(self, states: Any, cycle: int | None = None) -> torch.Tensor:
        """The states (..., n) one cycle later, without noise."""
        return _apply(Step(self.problem, cycle), states)

    def observe(self, states: Any, cycle: int | None = None) -> torch.Tensor:
        """The observations (..., p) that the states (..., n) would give without errors."""
        return _apply(Observe(self.problem, cycle), states)


def differentiable(problem: Problem) -> Differentiable:
    """Give `step` and `observe` for tensors, which autograd and `torch.func` can differentiate."""
    return Differentiable(problem)


def _apply(function: Map, states: Any) -> torch.Tensor:
    if not isinstance(states, torch.Tensor):
        states = torch.tensor(states)  # a copy, as the arrays of `problem` are read-only
    if not states.is_floating_point():
        states = states.to(torch.get_default_dtype())
    return _Value.apply(states, _Call(function))


class _Call:
    """One use of a map. It keeps its Jacobian, which each row of a derivative asks for again."""

    def __init__(self, function: Map) -> None:
        self.function = function
        self._last: tuple[Array, Array] | None = None

    def jacobian(self, states: Array) -> Array:
        if self._last is None or not np.array_equal(self._last[0], states, equal_nan=True):
            self._last = states.copy(), self.function.jacobian(states)
        return self._last[1]


def _like(states: torch.Tensor, values: Array) -> torch.Tensor:
    return torch.from_numpy(np.array(values, order="C")).to(states)


class _Value(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(states: torch.Tensor, call: _Call) -> torch.Tensor:
        return _like(states, call.function.value(output_array(states)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[torch.Tensor, _Call], output: torch.Tensor) -> None:
        states, ctx.call = inputs
        ctx.save_for_backward(states)
        ctx.save_for_forward(states)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None]:
        jacobian = _Jacobian.apply(*ctx.saved_tensors, ctx.call)
        return (gradient.unsqueeze(-2) @ jacobian).squeeze(-2), None

    @staticmethod
    def jvp(ctx: Any, direction: torch.Tensor, _: None) -> torch.Tensor:
        jacobian = _Jacobian.apply(*ctx.saved_tensors, ctx.call)
        return (jacobian @ direction.unsqueeze(-1)).squeeze(-1)

    @staticmethod
    def vmap(_: Any, axes: Any, states: torch.Tensor, call: _Call) -> tuple[torch.Tensor, int]:
        return _Value.apply(states.movedim(axes[0], 0), call), 0


class _Jacobian(torch.autograd.Function):  # type: ignore[misc]
    """A node of its own, because as a constant it would make second derivatives zero."""

    @staticmethod
    def forward(states: torch.Tensor, call: _Call) -> torch.Tensor:
        return _like(states, call.jacobian(output_array(states)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[torch.Tensor, _Call], output: torch.Tensor) -> None:
        ctx.function_name = inputs[1].function.name

    @staticmethod
    def backward(ctx: Any, *_: Any) -> NoReturn:
        raise no_second_derivative(ctx.function_name)

    jvp = backward

    @staticmethod
    def vmap(_: Any, axes: Any, states: torch.Tensor, call: _Call) -> tuple[torch.Tensor, int]:
        return _Jacobian.apply(states.movedim(axes[0], 0), call), 0
