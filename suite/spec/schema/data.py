"""The table `[data]`, which says how `assimilate` reads a file of observations."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from filterbench.spec.schema.base import Section

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SECONDS |= {"week": 7 * 86400.0, "month": 365.25 * 7200, "year": 365.25 * 86400}
_SPELLINGS = {"millisecond": "ms", "microsecond": "us", "µs": "us", "second": "s", "sec": "s"}
_SPELLINGS |= {"minute": "min", "hour": "h", "hr": "h", "day": "d", "w": "week", "y": "year"}

Column = str | int
"""By its name; or by its position from 1, as a number or as "column 2"."""
Source = str | float
"""A column by its name or as "column 2", or one number for every row."""
Columns = Annotated[list[Column], Field(min_length=1)]
RowNumber = Annotated[int, Field(ge=0)]
RowRange = Annotated[str, Field(pattern=r"^\d{1,9}-\d{0,9}$")]
Sources = Annotated[list[Source], Field(min_length=1)]


class Data(Section):
    time: Column | list[Column] | None = None
    """The column of times; or several, such as a date and a time of day; or [] for none."""
    values: Column | Columns | None = None
    """The columns of the observed quantities, in their order."""
    std: str | Sources | None = None
    """Each value's standard deviation in each row, in place of observations.variance."""
    inputs: str | Sources | None = None
    """The columns of the control input u, which is held over the cycle that ends at each row."""
    regressors: Sources | list[Sources] | None = None
    """The columns that give each row's H: for each observed value, one per state variable."""
    degrees: Column | list[Column] | None = None
    """The columns that are in degrees, and are converted to radians; [] says that none is."""
    missing: Source | list[Source] = []
    """Fill values, such as -999, that mark a missing observation."""
    spacing: Literal["even", "rows", "actual"] = "even"
    """Times are evenly spaced ("even"), ignored ("rows"), or set each cycle's length ("actual")."""
    time_unit: str | None = None
    """The unit of model time: ns, us, ms, s, min, h, d, week, month or year."""
    stamp_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of numeric timestamps. By default they are in the unit of model time."""
    time_origin: float | str | None = None
    """The number or the date in the column of times at which the model's time is 0."""
    newest_first: bool | None = None
    """Whether the rows run backwards in time."""
    century: Annotated[int, Field(ge=1700, le=2100, multiple_of=100)] | None = None
    """For two-digit years: the century of the earliest one, such as 1900."""
    time_format: str | None = None
    """A strptime format such as "%d/%m/%Y", or "number", for times that are ambiguous."""
    timezone: str | None = None
    """The time zone of local times, such as "Europe/Oslo"."""
    sheet: str | None = None
    """The sheet to read from a workbook, or the array to read from a file of named arrays."""
    header_row: RowNumber | None = None
    """The line or row that names the columns, from 1; 0 says that none does."""
    skip_rows: RowNumber | list[RowNumber | RowRange] = []
    """How many rows to skip at the top, or a list of rows and ranges: [3, "10-12", "40-"]."""
    delimiter: Annotated[str, Field(pattern=r'^[^"\w\r\n.+-]$')] | None = None
    """The character between the cells of a text file."""
    truth: Column | Columns | None = None
    """The columns of the true state, one for each variable, with "" for one that is not known."""

    @field_validator("time_unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is None:
            return None
        for form in (unit.lower(), unit.lower().removesuffix("s")):
            if (found := _SPELLINGS.get(form, form)) in SECONDS:
                return found
        raise ValueError(f"{unit!r} is no unit of time; give one of {', '.join(SECONDS)}")

    @field_validator("time_origin", mode="before")
    @classmethod
    def _dates_as_text(cls, given: Any) -> Any:
        return given.isoformat() if isinstance(given, datetime.date | datetime.time) else given

    @field_validator("skip_rows")
    @classmethod
    def _rising_ranges(cls, given: Any) -> Any:
        for each in given if isinstance(given, list) else []:
            first, _, last = str(each).partition("-")
            if last and int(last) < int(first):
                raise ValueError(f"{each!r} ends before it begins; put the lower number first")
        return given

    @field_validator("time", "values", "degrees", "sheet", "truth", mode="before")
    @classmethod
    def _numbers_as_names(cls, given: Any) -> Any:
        if isinstance(given, list):
            return [cls._numbers_as_names(each) for each in given]
        return str(given) if type(given) in (int, float) else given

    def listed(self, key: str) -> list[Any]:
        """A key's value as a list. For `regressors`, it has a list for each observed quantity."""
        given = getattr(self, key)
        if given is None:
            return []
        values = given if isinstance(given, list) else [given]
        if key == "regressors" and values and not isinstance(values[0], list):
            return [values]
        return values

    @property
    def named(self) -> dict[str, list[str]]:
        """By key, the columns to which it gives a role."""
        found = {key: self.listed(key) for key in ("time", "values", "std", "inputs")}
        found["regressors"] = [each for row in self.listed("regressors") for each in row]
        found["truth"] = [each for each in self.listed("truth") if each != ""]
        return {key: [each for each in found[key] if isinstance(each, str)] for key in found}
