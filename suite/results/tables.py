"""The tables of one run."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from filterbench.results.csv_files import as_csv
from filterbench.scoring.ranking import ranking

TABLES = ("scores", "claims", "diagnostics", "series")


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
        """The claims whose verdict is not the expected one."""
        verdicts = self.claims["verdict"]
        return self.claims[(verdicts != self.claims["expected"]) & (verdicts != "skipped")]

    @property
    def ok(self) -> bool:
        """Whether every verdict is as expected, and no entry failed."""
        failed = any(
            (table["status"] == "failed").any() for table in (self.scores, self.diagnostics)
        )
        return self.unexpected.empty and not failed


def table_files(tables: RunTables) -> dict[str, bytes]:
    files = {f"{name}.csv": as_csv(getattr(tables, name)) for name in TABLES}
    rows = {name: len(getattr(tables, name)) for name in TABLES}
    return files | {"run.json": (json.dumps(tables.run | {"rows": rows}, indent=1) + "\n").encode()}
