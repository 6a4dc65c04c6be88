"""Observations of the ocean's sea-surface height."""

import numpy as np

from filterbench.models.arrays import Array
from filterbench.models.dynamics import Model
from filterbench.models.observations import Operator
from filterbench.models.ocean import Ocean


class SurfaceHeight(Operator):
    """The sum of the layers' h, in the middle of each square of `spacing` × `spacing` cells."""

    sites: Array

    def __init__(self, ocean: Model, spacing: int) -> None:
        if not isinstance(ocean, Ocean):
            raise ValueError('needs a model of kind = "ocean"; use indices or stride')
        rows, columns = ocean.shape[2:]
        if spacing > min(rows, columns):
            raise ValueError(f"is wider than the basin; use 1 to {min(rows, columns)}")
        cells = np.arange(rows * columns).reshape(rows, columns)
        self.sites = cells[spacing // 2 :: spacing, spacing // 2 :: spacing].ravel()
        self._columns = self.sites + cells.size * np.arange(ocean.layers)[:, None]

    def __call__(self, states: Array) -> Array:
        return np.take(states, self._columns, axis=-1).sum(axis=-2)
