"""The tables of one run, and the folder that holds them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from filterbench.reports.csv_files import as_csv
from filterbench.reports.errors import ResultsError
from filterbench.reports.folder import publish, reading, writing
from filterbench.reports.loading import read_folder
from filterbench.reports.ranking import ranking
from filterbench.reports.run_file import FORMAT_VERSION

__all__ = ["FORMAT_VERSION", "TABLES", "Results", "ResultsError", "rebuild_reports"]

TABLES = ("scores", "claims", "diagnostics", "series")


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
        """Write the tables, run.json and every report: all of them, or none."""
        tables = {f"{name}.csv": as_csv(getattr(self, name)) for name in TABLES}
        rows = {name: len(getattr(self, name)) for name in TABLES}
        tables["run.json"] = (json.dumps(self.run | {"rows": rows}, indent=1) + "\n").encode()
        reports = _reports(self)
        with writing(Path(folder)):
            publish(Path(folder), tables, reports)

    @classmethod
    def load(cls, folder: Path | str) -> "Results":
        """Read what `save` wrote. No code that the files name is imported."""
        tables, run = read_folder(Path(folder))
        return cls(**tables, run=run)


def rebuild_reports(folder: Path, formats: Sequence[str] = ()) -> Results:
    """Write a folder's reports again from its tables, with the figures in further `formats`."""
    with reading(folder):
        results = Results.load(folder)
        with writing(folder):
            publish(folder, {}, _reports(results, formats))
    return results


def _reports(results: Results, formats: Sequence[str] = ()) -> dict[str, bytes]:
    from filterbench.reports.outputs import report_files  # it builds on this module

    return report_files(results, formats)
