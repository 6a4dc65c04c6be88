"""Observation operators, which map a state to its error-free observation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.derivatives.finite_differences import Differenced
from filterbench.models.numerics.arrays import Array, apply_matrix, read_only
from filterbench.models.timetable import Changing, Instant
from filterbench.models.user_functions.by_name import UserFunction
from filterbench.models.user_functions.isolation import isolate


class Operator(Differenced, ABC):
    """A map from states (..., n) to observed quantities (..., p).

    A subclass gives `__call__`, and sets `is_linear = False` unless it is a matrix's product.
    """

    kind: ClassVar[str]
    is_linear = True
    sites: Array | None = None
    """For each quantity, the state variable at whose position it sits; None if it has no place."""
    angles: Sequence[int] = ()
    """The quantities that are angles, whatever the file says."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        isolate(cls, ("__call__", "tangent"))

    @abstractmethod
    def __call__(self, states: Array) -> Array:
        """The error-free observations (..., p) of the states (..., n)."""

    def tangent(self, state: Array, directions: Array) -> Array:
        """The derivative (..., m, p) at `state` (..., n) along `directions` (..., m, n)."""
        if self.is_linear:
            return self(directions)
        return self.differences(self, state, directions)

    @property
    def has_own_tangent(self) -> bool:
        """Whether `tangent` comes from a formula, and not from differences."""
        return self.is_linear or type(self).tangent is not Operator.tangent

    def subset(self, kept: Array) -> "Operator":
        """The operator of the quantities that the mask keeps."""
        return _Subset(self, kept)


class _Subset(Operator):
    def __init__(self, whole: Operator, kept: Array) -> None:
        self._whole, self._kept, self.is_linear = whole, kept, whole.is_linear
        self.sites = None if whole.sites is None else whole.sites[kept]

    def __call__(self, states: Array) -> Array:
        return self._whole(states)[..., self._kept]

    def tangent(self, state: Array, directions: Array) -> Array:
        return self._whole.tangent(state, directions)[..., self._kept]


class Selection(Operator):
    """Direct observations of the state variables with these `indices` (p,)."""

    sites: Array

    def __init__(self, indices: ArrayLike) -> None:
        self.indices = self.sites = np.asarray(indices, dtype=np.intp)
        self._is_prefix = bool((self.sites == np.arange(len(self.sites))).all())

    def __call__(self, states: Array) -> Array:
        if self._is_prefix:
            return states[..., : len(self.sites)].copy()
        return np.take(states, self.sites, axis=-1)

    def subset(self, kept: Array) -> Operator:
        return Selection(self.sites[kept])


class MatrixOperator(Operator):
    """y = Hx, for a `matrix` H (p, n).

    `sites` (p,) locate the observations, by default at each row's largest absolute weight.
    """

    def __init__(self, matrix: ArrayLike, sites: Array | None = None) -> None:
        self.matrix = read_only(matrix)
        self.sites = np.abs(self.matrix).argmax(axis=1) if sites is None else sites

    def __call__(self, states: Array) -> Array:
        return states @ self.matrix.T if states.ndim > 2 else apply_matrix(self.matrix, states)


class ChangingMatrix(MatrixOperator):
    """y = Hx with a new H in each cycle. It is made with that of an `instant`."""

    def __init__(
        self, matrices: Changing[Array], instant: Instant, sites: Array | None = None
    ) -> None:
        super().__init__(matrices.at(instant), sites)
        self._matrices, self._given_sites, self.depends_on = matrices, sites, matrices.depends_on

    def at_instant(self, instant: Instant) -> Self:
        return type(self)(self._matrices, instant, self._given_sites)


class FunctionOperator(Operator):
    """A user's function as an operator.

    Args:
        function: From a state (n,) to the observed quantities (p,).
        count: p.
        sites: For localisation, the state variable (p,) at which each quantity is located.
        vectorised: Whether the functions take many states (N, n) at once.
        jacobian: From a state to the derivative (p, n). By default, differences are used.
        parameters: Numbers that the functions may ask for by name.
    """

    is_linear = False

    def __init__(
        self,
        function: Callable[..., Any],
        count: int,
        sites: Array | None = None,
        vectorised: bool = False,
        jacobian: Callable[..., Any] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self._function, self._count = UserFunction(function, 1, parameters), count
        self.jacobian = None if jacobian is None else UserFunction(jacobian, 1, parameters)
        self.sites, self._vectorised, self.remarks = sites, vectorised, self._function.notes
        self.depends_on = self._function.depends_on | (self.jacobian or self._function).depends_on

    def _apply(self, function: UserFunction, states: Array, *outputs: int) -> Array:
        now = self._instant_if_needed
        return function.over_states(outputs, self._vectorised, now)(states)

    def __call__(self, states: Array) -> Array:
        return self._apply(self._function, states, self._count)

    @property
    def parameters(self) -> dict[str, float]:
        """Those that the function asks for."""
        return self._function.parameters

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A copy in which some of the parameters have other values."""
        jacobian = self.jacobian and self.jacobian.with_parameters(values)
        return self._copy_with(_function=self._function.with_parameters(values), jacobian=jacobian)

    def with_values(self, states: Array, values: Mapping[str, Array]) -> Array:
        """As a call, but each of the states has its own `values` (...,) of some parameters."""
        now = self._instant_if_needed
        return self._function.over_states((self._count,), self._vectorised, now)(states, **values)

    def tangent(self, state: Array, directions: Array) -> Array:
        if self.jacobian is None:
            return super().tangent(state, directions)
        return directions @ self._apply(self.jacobian, state, self._count, state.shape[-1]).mT

    @property
    def has_own_tangent(self) -> bool:
        return self.jacobian is not None


class Embedded(Operator):
    """An operator of the truth's `size` variables, for states that begin with some of them.

    The others count as zero, and whatever follows in the states is not observed.
    """

    def __init__(self, whole: Operator, variables: Array, size: int) -> None:
        self._whole, self._variables, self._size = whole, variables, size
        self.is_linear, self.depends_on = whole.is_linear, whole.depends_on
        if whole.sites is not None and np.isin(whole.sites, variables).all():
            self.sites = places_among(variables, whole.sites)

    def at_instant(self, instant: Instant) -> Self:
        return self._copy_with(instant=instant, _whole=self._whole.at_instant(instant))

    def _pad_with_zeros(self, states: Array) -> Array:
        whole = np.zeros((*states.shape[:-1], self._size))
        whole[..., self._variables] = states[..., : len(self._variables)]
        return whole

    def __call__(self, states: Array) -> Array:
        return self._whole(self._pad_with_zeros(states))

    def tangent(self, state: Array, directions: Array) -> Array:
        return self._whole.tangent(self._pad_with_zeros(state), self._pad_with_zeros(directions))


class WithEstimatedParameters(Embedded):
    """Likewise, for a user's function some of whose parameters are variables of the state.

    `places` says where in the state each of those stands. The derivative is by differences, since
    a `jacobian` has no columns for them.
    """

    _whole: FunctionOperator

    def __init__(
        self, whole: FunctionOperator, variables: Array, size: int, places: Mapping[str, int]
    ) -> None:
        super().__init__(whole, variables, size)
        self._places = places

    def __call__(self, states: Array) -> Array:
        values = {name: states[..., place] for name, place in self._places.items()}
        return self._whole.with_values(self._pad_with_zeros(states), values)

    def tangent(self, state: Array, directions: Array) -> Array:
        return self.differences(self, state, directions)


def places_among(variables: Array, wanted: Array) -> Array:
    """The index in `variables` of each of the `wanted` values."""
    order = np.argsort(variables)
    return order[np.searchsorted(variables, wanted, sorter=order)]
