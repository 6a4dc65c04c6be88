"""The tables of one run."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from filterbench.results.csv_files import as_csv
from filterbench.scoring.expectations import is_unexpected
from filterbench.scoring.ranking import ranking

TABLES = ("scores", "claims", "diagnostics", "series")
_TIMES = ["seconds", "seconds_per_cycle", "reused"]


@dataclass(frozen=True, eq=False, repr=False)
class RunTables:
    scores: pd.DataFrame
    """A row per experiment, entry and replicate."""
    claims: pd.DataFrame
    """A row per experiment and claim."""
    diagnostics: pd.DataFrame
    """A row per experiment, diagnostic (in the column `entry`) and replicate."""
    series: pd.DataFrame
    """The points of the figures' curves."""
    run: dict[str, Any]
    """The content of run.json."""

    @property
    def ranking(self) -> pd.DataFrame:
        """A row per entry, best first within each setting."""
        return ranking(self.scores)

    @property
    def unexpected(self) -> pd.DataFrame:
        """The claims whose verdict is none of those that they expect."""
        return self.claims.loc[[is_unexpected(row) for row in self.claims.to_dict("records")]]

    @property
    def ok(self) -> bool:
        """Whether every verdict is as expected, and no entry failed."""
        failed = any(
            (table["status"] == "failed").any() for table in (self.scores, self.diagnostics)
        )
        return self.unexpected.empty and not failed


def table_files(tables: RunTables) -> dict[str, bytes]:
    """Return the content of the CSV files and of run.json, by name."""
    files = {f"{name}.csv": as_csv(getattr(tables, name)) for name in TABLES}
    rows = {name: len(getattr(tables, name)) for name in TABLES}
    return files | {"run.json": (json.dumps(tables.run | {"rows": rows}, indent=1) + "\n").encode()}


def same_findings(first: RunTables, second: RunTables) -> bool:
    """Whether they differ only in when they ran and how long that took."""

    def findings(tables: RunTables) -> list[Any]:
        kept = (getattr(tables, name).drop(columns=_TIMES, errors="ignore") for name in TABLES)
        texts = [as_csv(_as_stored(table)) for table in kept]
        return [*texts, json.dumps([tables.run.get(key) for key in ("seed", "experiments")])]

    return findings(first) == findings(second)


def _as_stored(table: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers come back from a file as floats."""
    return table.astype(dict.fromkeys(table.select_dtypes("integer").columns, float))
