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
from filterbench.results.folder import publish, reading, writing
from filterbench.results.loading import read_folder
from filterbench.results.tables import TABLES, RunTables, table_files
from filterbench.scoring.records import FORMAT_VERSION
from filterbench.scoring.views import RunView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["FORMAT_VERSION", "TABLES", "Results", "ResultsError", "rebuild_reports"]


@dataclass(frozen=True, eq=False, repr=False)
class Results(RunTables):
    """What `run` returns. It prints as a summary, and shows as tables in a notebook."""

    def save(self, folder: Path | str) -> None:
        """Write the tables, run.json and every report."""
        reports = report_files(self, jobs=self.run.get("jobs", 1) or None)
        with writing(Path(folder)):
            publish(Path(folder), table_files(self), reports)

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
        return summary(self)

    def _repr_html_(self) -> str:
        return as_fragment(overview(self))


def rebuild_reports(folder: Path, formats: Sequence[str] = ()) -> Results:
    """Write a folder's reports again from its tables, with the figures in further `formats`."""
    with reading(folder):
        results = Results.load(folder)
        with writing(folder):
            publish(folder, {}, report_files(results, formats, jobs=None))
    return results
