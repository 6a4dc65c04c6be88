"""A run's tables, with what can be made of them: reports, figures and a folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filterbench.errors import InputError, ResultsError, suggest
from filterbench.reports.figures.kinds import charts
from filterbench.reports.formats.html_page import as_fragment
from filterbench.reports.outputs import report_files
from filterbench.reports.pages.summary import overview, summary
from filterbench.results.folder import publish_reports, publish_tables, reading, writing
from filterbench.results.loading import read_folder
from filterbench.results.ownership import owned
from filterbench.results.tables import TABLES, RunTables, same_findings, table_files
from filterbench.scoring.records import FORMAT_VERSION
from filterbench.scoring.views import RunView
from filterbench.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["FORMAT_VERSION", "TABLES", "Results", "ResultsError", "rebuild_reports"]


@dataclass(frozen=True, eq=False, repr=False)
class Results(RunTables):
    """What `run` returns. It prints as a summary, and shows as tables in a notebook."""

    def save(self, folder: Path | str) -> Path | None:
        """Write the tables and run.json, and then every report.

        A file that filterbench did not write is never replaced. If the folder held different
        results, they move to a folder under `earlier/`, whose path is returned.
        """
        folder = Path(folder)

        def same_as_before() -> bool:
            try:
                return same_findings(self, Results.load(folder))
            except ResultsError:
                return False

        with writing(folder):
            formats = _formats_in(folder)
            earlier = publish_tables(folder, "run", table_files(self), same_as_before)
            try:
                reports = report_files(self, formats, self.run.get("jobs", 1) or None)
                publish_reports(folder, "run", reports)
            except Exception as error:
                raise ResultsError(
                    f"{folder}: the tables are saved, but the reports are not ({error}); once that "
                    f"is mended, run `filterbench report {folder}`"
                ) from error
        return earlier

    @classmethod
    def load(cls, folder: Path | str) -> "Results":
        """Read what `save` wrote. No code that the files name is imported."""
        tables, run = read_folder(Path(folder))
        return cls(**tables, run=run)

    def figures(self) -> "dict[str, Figure]":
        """Every figure that has something to show, as Matplotlib's, by `experiment/figure`."""
        from filterbench.reports.figures.drawing import as_figure  # Matplotlib loads slowly

        return {
            f"{experiment}/{name}": as_figure(chart)
            for experiment, found in charts(RunView(self)).items()
            for name, chart in found.items()
            if chart.panels
        }

    def figure(self, name: str, experiment: str | None = None) -> "Figure":
        """One figure, such as "scores" or "cost". Name the `experiment` if the run has several."""
        from filterbench.reports.figures.drawing import as_figure

        every = charts(RunView(self))
        if experiment is None and len(every) == 1:
            [experiment] = every
        if experiment not in every:
            raise InputError(f"name an experiment of this run; {suggest(experiment or '', every)}")
        if name not in (found := every[experiment]):
            raise InputError(f"{experiment} has no figure {name!r}; {suggest(name, found)}")
        if not found[name].panels:
            raise InputError(f"the figure {name} cannot be drawn: {found[name].caption}")
        return as_figure(found[name])

    def __repr__(self) -> str:
        return printable(summary(self))

    def _repr_html_(self) -> str:
        return as_fragment(overview(self))


def rebuild_reports(folder: Path, formats: Sequence[str] = ()) -> Results:
    """Write a folder's reports again from its tables, with the figures in further `formats`."""
    with reading(folder):
        results = Results.load(folder)
        with writing(folder):
            wanted = sorted({*formats, *_formats_in(folder)})
            publish_reports(folder, "run", report_files(results, wanted, jobs=None))
    return results


def _formats_in(folder: Path) -> list[str]:
    """Return the formats, besides SVG, in which the folder already has figures."""
    return sorted({Path(name).suffix[1:] for name in owned(folder)} & {"png", "pdf"})
