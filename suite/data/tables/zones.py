"""Local times, and the two days in a year on which a clock does not run evenly."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from filterbench.data.tables.dates import BadTime
from filterbench.data.tables.remarks import quote

# One of each rule for daylight saving that is widely used.
USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland"),
)


def from_zone(local: pd.DatetimeIndex, zone: str, cells: Sequence[str]) -> pd.DatetimeIndex:
    """Convert to UTC. In an hour that comes twice, summer time ends where the clock goes back."""
    order = slice(None, None, -1 if local[0] > local[-1] else 1)
    ahead = local[order].to_numpy()
    is_first = np.append(True, ahead[1:] > np.maximum.accumulate(ahead)[:-1])[order]
    try:
        zoned = local.tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    except (KeyError, ValueError, OSError):
        problem = f"data.timezone {zone!r} is unknown, so {quote(cells[0])} cannot be placed"
        raise BadTime(0, f'{problem}; give one like "Europe/Oslo"') from None
    if zoned.hasnans:
        row = int(zoned.isna().argmax())
        raise BadTime(row, f"clocks in {zone} skipped {quote(cells[row])}; check data.timezone")
    return zoned.tz_convert(None)


def zone_that_repeats(local: pd.Timestamp) -> str | None:
    """One of the usual zones in which the clocks showed this time twice."""
    for zone in USUAL_ZONES:
        if pd.isna(local.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")):
            return zone
    return None
