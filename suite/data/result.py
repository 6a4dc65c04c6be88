"""What `assimilate` found: its tables, its words, its report and its folder."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from filterbench import wording
from filterbench.data.charts import NAMES
from filterbench.data.recorder import SCORES
from filterbench.reports.figures.chart import Chart
from filterbench.reports.figures.rendering import drawing
from filterbench.reports.formats.document import (
    Bullets,
    Element,
    Heading,
    Image,
    Span,
    Table,
    Text,
    paragraph,
)
from filterbench.reports.formats.html_page import as_fragment, as_html
from filterbench.reports.formats.markdown import as_markdown
from filterbench.reports.pages.summary import as_text
from filterbench.results.csv_files import as_csv
from filterbench.results.folder import publish_reports, publish_tables, require_room, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORTS = ("report.md", "report.html", *(f"figures/{name}.svg" for name in NAMES))
_INTERVALS = (
    "A random filter has the median over its seeds, with a 95% interval. An entry's rank is 1 plus "
    "the number of entries whose log-likelihood lies wholly above its own."
)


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

    @property
    def ok(self) -> bool:
        """Whether no entry failed or diverged."""
        return not self.scores["status"].isin(["failed", "diverged"]).any()

    def figures(self) -> "dict[str, Figure]":
        """Matplotlib's figures of the best entry: its `estimates`, `state` and `innovations`."""
        from filterbench.reports.figures.drawing import as_figure  # Matplotlib loads slowly

        return {name: as_figure(chart) for name, chart in self._charts.items()}

    def _table(self) -> Table:
        records = []
        for row in self.scores.to_dict("records"):
            record: dict[str, Text] = {"entry": row["entry"]}
            record["rank"] = (
                "" if pd.isna(row["rank"]) else Span(str(row["rank"]), order=row["rank"])
            )
            for name, digits in zip(SCORES, (6, 4, 4), strict=True):
                ends = [row.get(f"{name}_{end}", row[name]) for end in ("low", "high")]
                low, high = (row[name] if pd.isna(end) else end for end in ends)
                text = wording.with_interval((row[name], low, high), digits)
                record[name] = "" if pd.isna(row[name]) else Span(text, order=row[name])
            records.append(record | {"status": row["status"]})
        return Table.of(records)

    def _afterword(self) -> list[str]:
        noted = self.scores[self.scores["note"] != ""]
        lines = [
            f"{', '.join(entries)}: {note}"
            for note, entries in noted.groupby("note", sort=False)["entry"]
        ]
        has_intervals = self.scores["log_likelihood_low"].notna().any()
        return [_INTERVALS, *lines] if has_intervals else lines

    def _elements(self) -> list[Element]:
        doubts: list[Element] = [Heading(2, "Warnings"), Bullets(self.warnings)]
        return [
            *doubts * bool(self.warnings),
            Heading(2, "What was read"),
            Bullets(self.notes),
            Heading(2, "Scores"),
            self._table(),
            *map(paragraph, self._afterword()),
        ]

    def __repr__(self) -> str:
        warnings = [f"warning: {text}" for text in self.warnings]
        parts = [self.notes, as_text(self._table()).splitlines(), self._afterword(), warnings]
        return wording.printable(
            "\n\n".join("\n".join(map(wording.one_line, lines)) for lines in parts if lines)
        )

    def _repr_html_(self) -> str:
        return as_fragment(self._elements())

    def save(self, folder: Path | str) -> None:
        """Write estimates.csv and scores.csv, and then the report with its figures."""
        folder = Path(folder)
        require_room(folder, "assimilation", REPORTS, self.inputs)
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
            publish_reports(folder, "assimilation", self._report())

    def _report(self) -> dict[str, bytes]:
        wanted = {f"figures/{name}": chart for name, chart in self._charts.items()}
        with drawing(wanted, ["svg"], 1) as images:
            shown = [
                Image(f"{stem}.svg", each.title, each.caption) for stem, each in wanted.items()
            ]
            elements = [Heading(1, self._title), *self._elements(), *shown]
        texts = {
            "report.md": as_markdown(elements),
            "report.html": as_html(self._title, elements, {}, [], images),
        }
        return {name: text.encode(errors="replace") for name, text in texts.items()} | images
