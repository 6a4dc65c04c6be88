"""A device's log as arrays: the columns that its entry names, checked and in the model's units."""

from dataclasses import dataclass

import numpy as np

from filterbench.data.log_keys import SPREADS, LogKeys
from filterbench.data.tables.digits import last_places
from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.errors import InputError
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey
from filterbench.spec.user_code.logged import LoggedEstimates

_DEGREE = np.pi / 180


@dataclass(frozen=True, eq=False)
class Log:
    """Every array has a row for each cycle, with NaN where the log is empty."""

    analyses: LoggedEstimates
    forecasts: LoggedEstimates | None
    innovations: LoggedEstimates | None
    nis: Array | None
    mean_rounding: Array
    """(cycles, n): how far the log's digits may have moved each mean."""
    std_rounding: Array
    """The same for each standard deviation."""


def read_log(
    name: str, keys: LogKeys, observed: ObservationTable, cycles: Array, size: int, remarks: Remarks
) -> Log:
    """Collect the entry `name`, for a state of `size` variables and rows at these `cycles`.

    Raises:
        BadKey: A key names the wrong number of columns.
        InputError: A cell cannot be what its key says.
    """
    reader = _Reader(f"entries.{name}", keys, observed, cycles, remarks)
    analyses, mean_rounding, std_rounding = reader.estimates("mean", size)
    forecasts = innovations = nis = None
    if "forecast_mean" in keys:
        forecasts = reader.estimates("forecast_mean", size)[0]
    if "innovation" in keys:
        innovations = reader.estimates("innovation", len(observed.names))[0]
    if "nis" in keys:
        nis = reader.nis()
    return Log(analyses, forecasts, innovations, nis, mean_rounding, std_rounding)


def on_cycles(rows: Array, cycles: Array) -> Array:
    """Put each row at its cycle, with NaN in the cycles between them."""
    placed = np.full((cycles[-1] + 1, *rows.shape[1:]), np.nan)
    placed[cycles] = rows
    return placed


@dataclass(frozen=True, eq=False)
class _Reader:
    where: str
    keys: LogKeys
    observed: ObservationTable
    cycles: Array
    remarks: Remarks

    def estimates(self, key: str, size: int) -> tuple[LoggedEstimates, Array, Array]:
        """The vector `key` with its spread, and the rounding of its values and their stds."""
        is_state = key != "innovation"
        each = "one for each " + ("state variable" if is_state else "observed quantity")
        means = self._columns(key, {size}, f"{size}, {each}", whole_rows=is_state)
        in_degrees = self._in_degrees(key) | (not is_state and np.array(self.observed.in_degrees))
        units = np.where(in_degrees, _DEGREE, 1.0)
        spreads, rounding = None, np.zeros(means.shape)
        if given := next((each for each in SPREADS[key] if each in self.keys), None):
            spreads, rounding = self._spreads(given, in_degrees, each, is_state)
            spreads = on_cycles(spreads, self.cycles)
        return (
            LoggedEstimates(on_cycles(means * units, self.cycles), spreads),
            on_cycles(_rounding(means) * units, self.cycles),
            on_cycles(rounding, self.cycles),
        )

    def nis(self) -> Array:
        values = self._columns("nis", {1}, "one, with the sum over the row's values", True)
        if self._in_degrees("nis").any():
            raise BadKey("data.degrees", f"names {self.where}.nis, which has no unit; leave it out")
        self._refuse("nis", values < 0, "is negative; mend it, or list it in data.missing")
        return on_cycles(values[:, 0], self.cycles)

    def _spreads(
        self, key: str, in_degrees: Array, each: str, whole_rows: bool
    ) -> tuple[Array, Array]:
        """Variances (rows, size) or covariances (rows, size, size), and the rounding of stds."""
        size = len(in_degrees)
        place = self._matrix_places(key, size) if key.endswith("covariance") else None
        diagonal = np.arange(size) if place is None else place.diagonal()
        count = size if place is None else len(self.keys[key])
        values = self._columns(key, {count}, f"{size}, {each}", whole_rows)
        is_negative = (values < 0) & np.isin(np.arange(count), diagonal)
        self._refuse(key, is_negative, "is negative; mend it, or list it in data.missing")
        if key.endswith("std"):
            in_degrees = in_degrees | self._in_degrees(key)
        elif self._in_degrees(key).any():
            raise BadKey(
                "data.degrees",
                f"names a column of {self.where}.{key}, which takes the units of the variables "
                "that it belongs to; list only those",
            )
        if in_degrees.any():
            self.remarks.note(f"{self.where}.{key} is read in degrees where its variable is.")
        units, rounding = np.where(in_degrees, _DEGREE, 1.0), _rounding(values)
        if key.endswith("std"):
            return (values * units) ** 2, rounding * units
        variances, slack = values[:, diagonal], rounding[:, diagonal]
        std_rounding = np.sqrt(variances + slack) - np.sqrt(np.maximum(variances - slack, 0))
        if place is None:
            return variances * units**2, std_rounding * units
        mirror = np.arange(count)
        mirror[place] = place.T
        scale = np.zeros(values.shape)
        scale[:, place] = np.sqrt(variances[:, :, None] * variances[:, None])
        self._refuse(
            key,
            np.abs(values - values[:, mirror]) > rounding + rounding[:, mirror] + 1e-3 * scale,
            "differs from its mirror image in the matrix; check the columns' order",
        )
        matrices = (values[:, place] + values[:, place.T]) / 2
        return matrices * np.outer(units, units), std_rounding * units

    def _matrix_places(self, key: str, size: int) -> Array:
        """For each element (size, size) of a covariance, its place among the key's columns."""
        count, upper = len(self.keys[key]), np.triu_indices(size)
        if count == size**2:
            return np.arange(count).reshape(size, size)
        if count != len(upper[0]):
            raise BadKey(
                f"{self.where}.{key}",
                f"names {count}; give {size**2} columns for the whole matrix, or "
                f"{len(upper[0])} for its upper triangle, row by row",
            )
        place = np.zeros((size, size), dtype=int)
        place[upper] = place.T[upper] = np.arange(count)
        return place

    def _columns(self, key: str, counts: set[int], wanted: str, whole_rows: bool) -> Array:
        names = self.keys[key]
        if len(names) not in counts:
            raise BadKey(f"{self.where}.{key}", f"names {len(names)}; give {wanted}")
        values = np.stack([self.observed.others[name].values for name in names], axis=1)
        is_empty = np.isnan(values)
        if whole_rows:
            problem = "is empty, unlike others of that key; fill it in, or empty them all"
            self._refuse(key, is_empty & ~is_empty.all(axis=1, keepdims=True), problem)
        if is_empty.all():
            raise BadKey(f"{self.where}.{key}", "its columns are empty; name others")
        return values

    def _in_degrees(self, key: str) -> Array:
        return np.array([self.observed.others[name].in_degrees for name in self.keys[key]])

    def _refuse(self, key: str, is_bad: Array, problem: str) -> None:
        if is_bad.any():
            row, place = np.argwhere(is_bad)[0]
            column = f"{quote(self.keys[key][place])} of {self.where}.{key}"
            raise InputError(f"{self.observed.place(row)}: {column} {problem}")


def _rounding(values: Array) -> Array:
    """A whole unit of the last digit, since some devices cut digits off and do not round."""
    return np.stack([last_places(column) for column in values.T], axis=1)
