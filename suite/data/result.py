"""What `assimilate` found: its estimates and scores, and how they are saved."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from filterbench.reports.figures.chart import Chart
from filterbench.reports.pages.assimilation import REPORT_FILES, AssimilationReport
from filterbench.reports.pages.consistency import consistency_sections
from filterbench.results.csv_files import as_csv
from filterbench.results.folder import publish_reports, publish_tables, require_writable, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Assimilation:
    """What `assimilate` found. Printing it says what was read, and gives the scores."""

    estimates: pd.DataFrame
    """A row per entry and time: the analysis `mean_i` and `std_i` of each variable.

    A named variable has its name in place of `i`. A smoother has `smoothed_mean_i` and
    `smoothed_std_i` too.
    """
    scores: pd.DataFrame
    """A row per entry, the highest log-likelihood first."""
    inputs: tuple[Path, ...] = ()
    """The files that were read, which `save` will not replace."""
    notes: list[str] = field(default_factory=list)
    """What was read, and how."""
    warnings: list[str] = field(default_factory=list)
    """What is likely to be wrong in the data or the model."""
    _title: str = ""
    _charts: Mapping[str, Chart] = field(default_factory=dict)
    consistency: pd.DataFrame = field(default_factory=pd.DataFrame)
    """With a truth or a log, a row per completed entry: its `nis`, `nees` and `verdict`."""
    departures: pd.DataFrame = field(default_factory=pd.DataFrame)
    """For the mean and the std of each log: where it first departs from our best entry."""

    @property
    def ok(self) -> bool:
        """Whether no entry failed or diverged."""
        return not self.scores["status"].isin(["failed", "diverged"]).any()

    def figures(self) -> "dict[str, Figure]":
        """Matplotlib's figures of the best entry: its `estimates`, `state` and `innovations`.

        With a truth or a log there is `consistency` too.
        """
        from filterbench.reports.figures.drawing import as_figure  # Matplotlib loads slowly

        return {name: as_figure(chart) for name, chart in self._charts.items()}

    @property
    def _report(self) -> AssimilationReport:
        sections = consistency_sections(self.consistency, self.departures)
        return AssimilationReport(self.scores, self.notes, self.warnings, sections)

    def __repr__(self) -> str:
        return self._report.text()

    def _repr_html_(self) -> str:
        return self._report.html_fragment()

    def save(self, folder: Path | str) -> None:
        """Write estimates.csv and scores.csv, and then the report with its figures."""
        folder = Path(folder)
        require_writable(folder, "assimilation", REPORT_FILES, self.inputs)
        files = {"estimates.csv": as_csv(self.estimates), "scores.csv": as_csv(self.scores)}

        def same_as_before() -> bool:
            try:
                before, now = (
                    pd.read_csv(source, dtype=str).drop(columns="seconds")
                    for source in (folder / "scores.csv", io.BytesIO(files["scores.csv"]))
                )
                estimates = (folder / "estimates.csv").read_bytes()
            except (OSError, ValueError, KeyError):
                return False
            return before.equals(now) and estimates == files["estimates.csv"]

        with writing(folder):
            publish_tables(folder, "assimilation", files, same_as_before)
            publish_reports(folder, "assimilation", self._report.files(self._title, self._charts))
