"""Signs that observed angles, which must be in radians, are in degrees."""

import re

import numpy as np

from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.errors import InputError
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.spec.schema.data import Data

_LARGEST_RADIANS = 3 * np.pi  # a full turn, and a margin for noise
_WIDE_ERROR = 1.0  # radians; a sensor that is worse tells next to nothing
_SAYS_DEGREES = re.compile(r"(?i)°|(?<![a-z])deg(rees?)?(?![a-z])")


def check_angle_units(
    data: Data, sensor: Sensor, observed: ObservationTable, remarks: Remarks
) -> None:
    """Warn of what may be degrees, and refuse what can hardly be radians.

    Radians that were never wrapped may be large too, and `data.degrees` can say that they are.
    """
    for quantity in sensor.angles.places.tolist():
        name, values = observed.names[quantity], observed.values[:, quantity]
        error = _error_std(sensor, observed, quantity)
        if observed.in_degrees[quantity] and error >= _WIDE_ERROR:
            remarks.warn(
                f"The errors of {quote(name)} have a standard deviation of {error:.3g} radians. "
                "data.degrees converts data.std, but observations.variance, the initial law and "
                "the model stay in radians."
            )
        if data.degrees is None and len(values := values[~np.isnan(values)]):
            _check_column(observed.sheet.source, name, values, error, remarks)


def _error_std(sensor: Sensor, observed: ObservationTable, quantity: int) -> float:
    """The usual standard deviation of a quantity's errors; 0 if its law has none."""
    if observed.std is not None:
        present = ~np.isnan(observed.values[:, quantity])
        return float(np.median(observed.std[present, quantity])) if present.any() else 0.0
    return float(np.sqrt(sensor.noise.variances[quantity])) if sensor.has_covariance else 0.0


def _check_column(source: str, name: str, values: Array, error: float, remarks: Remarks) -> None:
    largest = np.abs(values).max()
    fits_degrees = _LARGEST_RADIANS < largest <= 360
    wraps_at_360 = bool((np.abs(np.diff(values)) > 180).any())
    is_noisy = error >= _WIDE_ERROR and largest > 2 * np.pi
    is_named = bool(_SAYS_DEGREES.search(name))
    text = (
        f"{source}: the angle {quote(name)} looks like degrees, as it runs from "
        f"{values.min():.6g} to {values.max():.6g}, but angles are read as radians. List it in "
        "data.degrees, and state the experiment's own angles and variances in radians; or set "
        "data.degrees = [] if it is in radians"
    )
    if fits_degrees and (wraps_at_360 or is_noisy or is_named):
        raise InputError(text)
    if fits_degrees or is_noisy or is_named:
        remarks.warn(f"{text}.")
