"""The numbers that a filter reports about itself, in its attribute `diagnostics`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from filterbench.models.foreign_arrays import output_array
from filterbench.models.numerics.arrays import Array


def stack_extras(filters: Sequence[Any], batched: bool, replicates: int) -> dict[str, Array]:
    """Return the values (replicates,) by name. An array's elements get suffixes, as `name_0`."""
    held = [getattr(running, "diagnostics", None) for running in filters]
    tables = [each if isinstance(each, Mapping) else {} for each in held]
    found = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        rows = [output_array(table.get(name, np.nan)) for table in tables]
        values = np.array(rows[0] if batched else np.broadcast_arrays(*rows))
        if values.ndim < 2:
            found[str(name)] = np.broadcast_to(values, (replicates,))
        else:
            columns = values.reshape(len(values), -1).T
            found |= {f"{name}_{i}": column for i, column in enumerate(columns)}
    return found
