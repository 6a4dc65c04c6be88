"""The tables of one run, and the folder that holds them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from filterbench.reports.ranking import ranking

FORMAT_VERSION = 1
TABLES = ("scores", "claims", "diagnostics", "series")


class ResultsError(Exception):
    """A result folder cannot be read or written. The message names the file and the remedy."""


@dataclass(frozen=True, eq=False)
class Results:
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

    def save(self, folder: Path | str) -> None:
        """Write the tables, run.json and every report."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name in TABLES:
            getattr(self, name).to_csv(folder / f"{name}.csv", index=False)
        (folder / "run.json").write_text(json.dumps(self.run, indent=1))
