"""Observations of the ocean's sea-surface height."""

from dataclasses import dataclass

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.operators import Operator
from filterbench.models.ocean.model import Ocean
from filterbench.models.parameters import BadKey, Size


@dataclass(eq=False)
class SurfaceHeight(Operator):
    """The sum of the layers' h, in the middle of each square of `spacing` × `spacing` cells."""

    model: Model
    spacing: Size

    kind = "surface-height"

    def __post_init__(self) -> None:
        ocean, spacing = self.model, self.spacing
        if not isinstance(ocean, Ocean):
            raise ValueError('needs a model of kind = "ocean"; use indices or stride')
        rows, columns = ocean.shape[2:]
        if spacing > min(rows, columns):
            raise BadKey("spacing", f"is wider than the basin; use 1 to {min(rows, columns)}")
        cells = np.arange(rows * columns).reshape(rows, columns)
        self.sites: Array = cells[spacing // 2 :: spacing, spacing // 2 :: spacing].ravel()
        self._columns = self.sites + cells.size * np.arange(ocean.layers)[:, None]

    def __call__(self, states: Array) -> Array:
        return np.take(states, self._columns, axis=-1).sum(axis=-2)
