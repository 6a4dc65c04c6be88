"""A wind-driven, layered shallow-water ocean in a closed, flat basin on a β-plane.

It is an analogue of the MICOM configuration of Hoang and Baraille (2011): their basin, layer count
and total stratification, with a forcing and a friction of our own. The state is (h, u, v), each
(layers, rows, columns) with rows running north: h is a layer's thickness less its thickness at
rest (m), so that the sum over layers is the sea-surface height; u and v are in m/s.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
import scipy
from annotated_types import Ge, Le

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.ocean.cache import cached
from filterbench.models.ocean.kernels import GRAVITY, Constants, advance_days
from filterbench.models.parameters import BadKey, Finite, Key, NonNegative, Positive

DAY = 86400.0
_DENSITY = 1025.0
# The substep leaves room for a current (m/s) on top of the internal wave, and for rotation (rad).
_FASTEST_CURRENT, _LARGEST_TURN = 3.0, 0.5
_NUDGE = 1e-4  # the largest entry of a perturbation that stands in for a tangent
_Cells = Annotated[int, Ge(4), Le(400)]


@dataclass(unsafe_hash=True)  # so that settings with the same ocean share their truths
class Ocean(Model):
    """A layered ocean in SI units, of which one step is a day."""

    columns: Annotated[_Cells, Key("Cells from west to east.")] = 42
    rows: Annotated[_Cells, Key("Cells from south to north.")] = 54
    width: Positive = 1860e3
    length: Positive = 2380e3
    thickness: Annotated[tuple[Positive, ...], Key("At rest.")] = (500.0, 700.0, 1000.0, 2800.0)
    reduced_gravity: tuple[Positive, ...] = (0.028, 0.017, 0.008037)
    coriolis: Finite = 1.03e-4
    beta: Finite = 1.62e-11
    wind_stress: Annotated[Finite, Key("Its amplitude.")] = 0.15
    friction_speed: Annotated[NonNegative, Key("Times the spacing cubed, the viscosity.")] = 0.005
    bottom_drag: NonNegative = 1e-7
    spin_up: Annotated[int, Ge(0), Le(100_000), Key("Days from rest to the start.")] = 5760

    kind = "ocean"
    costly = True

    def __post_init__(self) -> None:
        self.layers = len(self.thickness)
        if self.layers < 2 or len(self.reduced_gravity) != self.layers - 1:
            raise BadKey("reduced_gravity", "give one for each interface of two or more layers")
        self.shape = (3, self.layers, self.rows, self.columns)
        self.size = int(np.prod(self.shape))
        self.dx, self.dy = self.width / self.columns, self.length / self.rows

    def advance(self, states: Array, steps: int) -> Array:
        fields = np.reshape(self.checked(states), (-1, *self.shape))
        ringed = np.zeros((len(fields), 3, self.layers, self.rows + 2, self.columns + 2))
        ringed[..., 1:-1, 1:-1] = fields
        advance_days(ringed.reshape(*ringed.shape[:3], -1), steps, self._constants)
        return ringed[..., 1:-1, 1:-1].reshape(np.shape(states))

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        """By one-sided differences: one run per direction, and about five correct digits."""
        largest = np.abs(directions).max(axis=-1, keepdims=True)
        scale = _NUDGE / np.where(largest > 0, largest, 1.0)
        moved = self.advance(state, steps)
        nudged = self.advance(state[..., None, :] + scale * directions, steps)
        return moved, (nudged - moved[..., None, :]) / scale

    def start(self) -> Array:
        """The ocean after its spin-up from rest."""
        rest = np.zeros(self.size)
        [state] = cached(lambda: [self.advance(rest, self.spin_up)], self)
        if not np.isfinite(state).all():
            raise ValueError("its spin-up blows up; lower wind_stress or raise friction_speed")
        return state

    def field(self, state: Array) -> Array:
        """The sea-surface height."""
        return self.fields(state)[..., 0, :, :, :].sum(axis=-3)

    def geometry(self) -> tuple[Array, None]:
        cells = np.indices(self.shape[2:], dtype=float).reshape(2, -1).T
        return np.tile(cells, (3 * self.layers, 1)), None

    def fields(self, states: Array) -> Array:
        """`states` (..., n) as (..., 3, layers, rows, columns)."""
        return states.reshape(*states.shape[:-1], *self.shape)

    @cached_property
    def pressure_matrix(self) -> Array:
        """(layers, layers): each layer's Montgomery potential for a metre more of each layer."""
        above = np.concatenate([[0.0], np.cumsum(self.reduced_gravity)])
        return GRAVITY + np.minimum.outer(above, above)

    def wave_speeds(self) -> Array:
        """The speed of long gravity waves in each vertical mode, the surface wave first."""
        root = np.sqrt(self.thickness)
        return np.sqrt(np.linalg.eigvalsh(root[:, None] * self.pressure_matrix * root))[::-1]

    def balanced(self, thickness: Array) -> Array:
        """The states (..., n) with `thickness` (..., layers, rows, columns) in geostrophic flow."""
        pressure = np.einsum("kl,...lji->...kji", self.pressure_matrix, thickness)
        f = self._coriolis(np.arange(self.rows) + 0.5)[:, None]
        eastward = -np.gradient(pressure, self.dy, axis=-2) / f
        northward = np.gradient(pressure, self.dx, axis=-1) / f
        fields = np.zeros((*thickness.shape[:-3], *self.shape))
        fields[..., 0, :, :, :] = thickness
        fields[..., 1, :, :, :-1] = (eastward[..., :-1] + eastward[..., 1:]) / 2
        fields[..., 2, :, :-1, :] = (northward[..., :-1, :] + northward[..., 1:, :]) / 2
        return fields.reshape(*thickness.shape[:-3], self.size)

    def _coriolis(self, row: Array) -> Array:
        return self.coriolis + self.beta * (row * self.dy - self.length / 2)

    @cached_property
    def _constants(self) -> Constants:
        coriolis = self._coriolis(np.arange(self.rows + 2.0))
        speed = self.wave_speeds()[1] + _FASTEST_CURRENT
        rate = max(
            speed * np.hypot(1 / self.dx, 1 / self.dy), np.abs(coriolis).max() / _LARGEST_TURN
        )
        substeps = int(np.ceil(DAY * rate))
        seconds = DAY / substeps
        northing = (np.arange(self.rows + 2) - 0.5) / self.rows
        stress = -self.wind_stress * np.cos(2 * np.pi * northing)
        cosines = scipy.fft.dct(np.eye(self.columns), norm="ortho")
        stiffness = GRAVITY * sum(self.thickness) * seconds**2
        return Constants(
            substeps=substeps,
            seconds=seconds,
            dx=self.dx,
            dy=self.dy,
            thickness=as_contiguous(self.thickness),
            reduced_gravity=as_contiguous(self.reduced_gravity),
            coriolis=np.repeat(coriolis, self.columns + 2),
            wind=np.repeat(stress / (_DENSITY * self.thickness[0]), self.columns + 2),
            viscosity=self.friction_speed * (self.dx * self.dy) ** 1.5,
            drag=float(self.bottom_drag),
            cosines=as_contiguous(cosines),
            inverse_cosines=as_contiguous(cosines.T),
            coupling=stiffness / self.dy**2,
            pivots=self._pivots(stiffness),
        )

    def _pivots(self, stiffness: float) -> Array:
        """Factor 1 − stiffness·∇², which is tridiagonal in y for each cosine mode in x."""
        rows, columns = self.shape[2:]
        wavenumbers = 2 * np.sin(np.pi * np.arange(columns) / (2 * columns)) / self.dx
        coupling = stiffness / self.dy**2
        diagonal = np.tile(1 + stiffness * wavenumbers**2 + 2 * coupling, (rows, 1))
        diagonal[[0, -1]] -= coupling
        for j in range(1, rows):
            diagonal[j] -= coupling**2 / diagonal[j - 1]
        return 1 / diagonal
