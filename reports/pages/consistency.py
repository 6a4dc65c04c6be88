"""The sections of `assimilate`'s report on consistency, and on where a log departs from us."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from filterbench.reports.formats.document import Span, Table, Text

_READING = (
    "NIS and NEES are means over the rows, and should equal their degrees of freedom (dof). The "
    "band of the NEES allows for the correlation of successive errors. Whiteness is the p-value of "
    "a Ljung-Box test. The tests share a 5% chance of a false alarm, so a value just outside its "
    "band is not yet a fault."
)
_NOUNS = {"mean": "mean", "std": "standard deviation"}


class Section(NamedTuple):
    title: str
    table: Table
    sentences: list[str]


def consistency_sections(consistency: pd.DataFrame, departures: pd.DataFrame) -> list[Section]:
    """The sections for these tables of an `Assimilation`. An empty table has none."""
    sections = []
    if len(consistency):
        table = Table.of([_record(row) for row in consistency.to_dict("records")])
        sections.append(Section("Consistency", table, [_READING]))
    if len(departures):
        sentences = [_departure(row) for row in departures.to_dict("records")]
        sentences.append(
            "Gaps are in the replay's standard deviations. Beside the last digit of each logged "
            f"estimate, up to {departures['allowance'].max():.2g} is put down to the rounding of "
            "the readings and of the arithmetic."
        )
        sections.append(Section("Departure from our replay", Table.of([]), sentences))
    return sections


def _record(row: Mapping[Any, Any]) -> dict[str, Text]:
    record: dict[str, Text] = {"entry": row["entry"] + (" (logged)" if row["logged"] else "")}
    for key in ("nis", "nees"):
        name, low, high = key.upper(), row[f"{key}_low"], row[f"{key}_high"]
        record[name], record[f"{name} dof"] = _number(row[key]), _number(row[f"{key}_dof"])
        record[f"{name} 95% band"] = "" if pd.isna(low) else f"{low:.3g} to {high:.3g}"
    return record | {"whiteness": _number(row["whiteness_p"], 2), "verdict": row["verdict"]}


def _number(value: float, digits: int = 3) -> Text:
    return "" if pd.isna(value) else Span(f"{value:.{digits}g}", order=value)


def _departure(row: Mapping[Any, Any]) -> str:
    subject = f"The {_NOUNS[row['of']]} of {row['entry']}"
    if pd.isna(row["first_place"]):
        return f"{subject} agrees with that of {row['reference']} throughout, within rounding."
    return (
        f"{subject} first departs from that of {row['reference']} at time {row['first_time']} "
        f"({row['first_place']}), in {row['first_variable']}. The largest gap is "
        f"{row['largest_gap']:.3g} standard deviations, in {row['largest_variable']} at time "
        f"{row['largest_time']}."
    )
