"""The report of `assimilate`, for a terminal, a notebook and a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from filterbench import wording
from filterbench.reports.figures.assimilation_charts import CHART_NAMES
from filterbench.reports.figures.chart import Chart
from filterbench.reports.figures.consistency_chart import CONSISTENCY_CHART
from filterbench.reports.figures.rendering import drawing
from filterbench.reports.formats.document import (
    Bullets,
    Element,
    Heading,
    Image,
    Span,
    Table,
    Text,
    non_empty,
    paragraph,
)
from filterbench.reports.formats.html_page import as_fragment, as_html
from filterbench.reports.formats.markdown import as_markdown
from filterbench.reports.pages.consistency import Section
from filterbench.reports.pages.summary import as_text

_FIGURES = [f"figures/{name}.svg" for name in (*CHART_NAMES, CONSISTENCY_CHART)]
REPORT_FILES = ("report.md", "report.html", *_FIGURES)
_DIGITS = {"log_likelihood": 6, "forecast_rmse": 4, "innovation_consistency": 4}
_DIGITS |= {"rmse": 4, "nees": 4}
_INTERVALS = (
    "A random filter has the median over its seeds, with a 95% interval. An entry's rank is 1 plus "
    "the number of entries whose log-likelihood lies wholly above its own."
)


@dataclass(frozen=True, eq=False)
class AssimilationReport:
    """The scores and the remarks of one call of `assimilate`.

    Args:
        scores: A row per entry, with the columns of `Assimilation.scores`.
        notes: What was read, and how.
        warnings: What is likely to be wrong in the data or the model.
        sections: Those that follow the scores.
    """

    scores: pd.DataFrame
    notes: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section] = ()

    def text(self) -> str:
        """Return the report as plain text, without figures."""
        warnings = [f"warning: {text}" for text in self.warnings]
        parts = [self.notes, as_text(self._table()).splitlines(), self._footnotes()]
        for title, table, sentences in self.sections:
            parts += [[title], as_text(table).splitlines(), sentences]
        parts.append(warnings)
        return wording.printable(
            "\n\n".join("\n".join(map(wording.one_line, lines)) for lines in parts if lines)
        )

    def html_fragment(self) -> str:
        """Return the report for a notebook, without figures."""
        return as_fragment(self._elements())

    def files(self, title: str, charts: Mapping[str, Chart]) -> dict[str, bytes]:
        """Draw the `charts`, and return the contents of the report's files by their paths."""
        by_stem = {f"figures/{name}": chart for name, chart in charts.items()}
        with drawing(by_stem, ["svg"], 1) as images:
            figures = [
                Image(f"{stem}.svg", chart.title, chart.caption) for stem, chart in by_stem.items()
            ]
            elements = [Heading(1, title), *self._elements(), *figures]
        texts = {
            "report.md": as_markdown(elements),
            "report.html": as_html(title, elements, {}, [], images),
        }
        return {name: text.encode(errors="replace") for name, text in texts.items()} | images

    def _elements(self) -> list[Element]:
        elements: list[Element] = []
        if self.warnings:
            elements += [Heading(2, "Warnings"), Bullets(list(self.warnings))]
        elements += [Heading(2, "What was read"), Bullets(list(self.notes))]
        elements += [Heading(2, "Scores"), self._table(), *map(paragraph, self._footnotes())]
        for title, table, sentences in self.sections:
            elements += [Heading(2, title), *non_empty([table]), *map(paragraph, sentences)]
        return elements

    def _table(self) -> Table:
        records: list[dict[str, Text]] = []
        for row in self.scores.to_dict("records"):
            rank = "" if pd.isna(row["rank"]) else Span(str(row["rank"]), order=row["rank"])
            scores = {name: _score_cell(row, name) for name in _DIGITS if name in row}
            records.append({"entry": row["entry"], "rank": rank, **scores, "status": row["status"]})
        return Table.of(records)

    def _footnotes(self) -> list[str]:
        with_notes = self.scores[self.scores["note"] != ""]
        lines = [
            f"{', '.join(entries)}: {note}"
            for note, entries in with_notes.groupby("note", sort=False)["entry"]
        ]
        has_intervals = self.scores["log_likelihood_low"].notna().any()
        return [_INTERVALS, *lines] if has_intervals else lines


def _score_cell(row: Mapping[Any, Any], name: str) -> Text:
    value = row[name]
    if pd.isna(value):
        return ""
    ends = [row.get(f"{name}_{end}", value) for end in ("low", "high")]
    low, high = (value if pd.isna(end) else end for end in ends)
    return Span(wording.with_interval((value, low, high), _DIGITS[name]), order=value)
