"""Reading vectors and matrices from what users give, with errors that name the key."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey


def as_vector(key: str, value: ArrayLike, size: int) -> Array:
    """A new array (size,) from one number or from `size` of them. Raises BadKey at `key`."""
    vector = np.asarray(value, dtype=float)
    if vector.shape not in ((), (size,)):
        raise BadKey(key, f"has {vector.size} values; give one number, or a list of {size}")
    return np.broadcast_to(vector, size).copy()


def as_matrix(key: str, rows: Any, height: int | None = None, width: int | None = None) -> Array:
    """A new finite array (height, width) from a list of rows. Raises BadKey at `key`.

    A `height` or `width` of None allows any.
    """
    if not (_is_nonempty_sequence(rows) and _is_nonempty_sequence(rows[0])):
        raise BadKey(key, "is no matrix; give a list of rows, as in [[1.0, 0.0]]")
    lengths = sorted({np.size(row) for row in rows})
    count = len(list(rows))
    height, width = height or count, width or np.size(next(iter(rows)))
    if count != height or lengths != [width]:
        found = " and ".join(map(str, lengths))
        raise BadKey(key, f"has {count} rows of length {found}; give {height} × {width}")
    matrix = np.array(rows, dtype=float)
    if not np.isfinite(matrix).all():
        raise BadKey(key, "must be finite")
    return matrix


def _is_nonempty_sequence(value: Any) -> bool:
    return bool(np.iterable(value)) and len(value) > 0
