"""How finely a column's numbers were written."""

from decimal import Decimal

import numpy as np

from filterbench.models.numerics.arrays import Array

_SAMPLED = 500


def last_places(values: Array) -> Array:
    """The unit of the last digit of each of a column's `values`.

    A number may have lost its trailing zeros, so the whole column decides. It was written either
    with so many decimals or with so many significant digits, and the coarser of the two holds.
    """
    known = values[np.isfinite(values) & (values != 0)]
    if not len(known):
        return np.zeros(len(values))
    sample = known[:: len(known) // _SAMPLED + 1].tolist()
    forms = [Decimal(repr(value)).normalize().as_tuple() for value in sample]
    finest = min(0, *(int(form.exponent) for form in forms))
    digits = max(len(form.digits) for form in forms)
    with np.errstate(divide="ignore"):
        leading = np.floor(np.log10(np.abs(values)))
    return np.asarray(10.0 ** np.fmax(finest, leading - digits + 1))
