"""Scoring points in a twin experiment. All of them meet the same truths, which `run` never sees."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from filterbench.errors import InputError, suggest
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options, Progress, Session
from filterbench.metrics.catalogue import Catalogue
from filterbench.metrics.metric import Metric
from filterbench.reports.results import Results
from filterbench.running import collect_results, preflight_twin_run, store_in
from filterbench.scoring import statistics
from filterbench.scoring.views import RunView
from filterbench.spec.schema.experiment import Experiment, full_name
from filterbench.spec.schema.figures import Figure
from filterbench.tuning.copies import with_entries, with_settings
from filterbench.tuning.target import Target, is_parameter
from filterbench.tuning.trials import Point, Trial, label_of
from filterbench.twin.outcome import Outcome


class TwinObjective(ExitStack):
    """Scores points by a metric. Use it in a `with` block, which holds the workers.

    Args:
        target: What is tuned.
        metric: The name of the score.
        options: The seed and the workers.
        out: The result folder, whose finished tasks are reused as `fresh` and `resume` say.
        is_grid: Whether all points come in one call, and can be drawn as a curve or a surface.
    """

    def __init__(
        self,
        target: Target,
        metric: str,
        options: Options,
        progress: Progress | None,
        *,
        out: Path | None,
        fresh: bool,
        resume: bool,
        is_grid: bool,
    ) -> None:
        super().__init__()
        self._target, self._options, self._progress = target, options, progress
        self._out, self._fresh, self._resume, self._is_grid = out, fresh, resume, is_grid
        self._metric_name = metric
        self._metric: Metric  # a user's own is known only after the first preflight
        self.warnings: list[str] = []
        self._session: Session | None = None
        self._batches: list[Experiment] = []
        self._outcomes: dict[tuple[str, str], list[Outcome]] = {}
        self._name = f"{target.experiment.name}-tuning"
        self._started = time.perf_counter()

    def score(self, points: Sequence[Point]) -> list[Trial]:
        """Run points that have not been run before."""
        batch, on_cluster = self._experiment_of(points), bool(self._options.scheduler)
        if self._session is None:
            batch = running = preflight_twin_run(batch, on_cluster)
            self._metric, self.warnings = _metric_record(batch, self._metric_name)
            options = self._options
            if self._out is not None:
                store = store_in(self._out, [batch], self._fresh, self._resume)
                options = replace(options, store=store)
            self._session = self.enter_context(Session([batch], options))
        else:
            batch = preflight(batch, on_cluster)
            running = with_settings(batch, batch.settings, name=f"batch {len(self._batches)}")
            self._session.add([running], self._options.purpose)
        finished = self._session.run(self._progress)
        self._batches.append(batch)
        names = [name for name, _, _ in batch.parts()]
        outcomes = {(self._name, name): finished[running.name, name] for name in names}
        self._outcomes |= outcomes
        results = collect_results(self._session, [batch], outcomes, 0.0)
        self._require_metric(results)
        return [self._trial(point, results) for point in points]

    def results(self) -> Results:
        """The runs of all points so far, as one experiment."""
        assert self._session is not None
        settings = {key: each for batch in self._batches for key, each in batch.settings.items()}
        whole = with_settings(self._batches[0], settings, figures=self._batches[0].figures)
        seconds = time.perf_counter() - self._started
        return collect_results(self._session, [whole], self._outcomes, seconds)

    def _shares_a_setting(self, point: Point) -> bool:
        """A grid of parameters becomes entries of one setting, which the report then ranks."""
        return self._is_grid and all(map(is_parameter, point))

    def _experiment_of(self, points: Sequence[Point]) -> Experiment:
        target = self._target
        if self._shares_a_setting(points[0]):
            entries = {label_of(point): target.entry_at(point) for point in points}
            settings = {"": with_entries(target.setting, entries)}
        else:
            settings = {
                label_of(point): target.setting_at(point).model_copy(update={"variables": point})
                for point in points
            }
        varied = [key for key in points[0] if any(p[key] != points[0][key] for p in points)]
        figures = {}
        if varied and self._is_grid:
            kind = "surface" if len(varied) > 1 else "sweep"
            axes = dict(zip("xy", varied, strict=False))
            table = {"kind": kind, "metric": self._metric_name} | axes
            figures["tuning"] = Figure.model_validate(table)
        title = f"Tuning {target.name} on {target.experiment.name}"
        return with_settings(
            target.experiment, settings, name=self._name, title=title, paper="", figures=figures
        )

    def _require_metric(self, results: Results) -> None:
        scores, metric = results.scores, self._metric_name
        completed = scores[scores["status"] == "ok"]
        if completed.empty and not self._is_grid:
            return  # a point that failed has no columns of scores
        known = list(scores.select_dtypes("number").columns)
        if metric not in known:
            raise InputError(f"there is no metric {metric!r}; {suggest(metric, known)}")
        if len(completed) and completed[metric].isna().all():
            reason = completed["note"].iloc[0] or "it does not show what that needs"
            raise InputError(
                f"{self._target.name} has no {metric}: {reason}; choose another --metric"
            )

    def _trial(self, point: Point, results: Results) -> Trial:
        name = label_of(point)
        if not self._shares_a_setting(point):
            name = full_name(name, self._target.name)
        part = RunView(results).experiments[self._name].parts[name]
        values = part.values(self._metric_name)
        columns = {"mean": values.mean()}
        columns |= dict(zip(("median", "low", "high"), statistics.median(values), strict=True))
        columns |= {share: part.estimate(share).value for share in ("lost", "diverged")}
        has_error = part.status in ("failed", "skipped")
        return Trial(
            point,
            mean_loss=self._loss(columns["mean"]),
            median_loss=self._loss(columns["median"]),
            diverged=columns["diverged"],
            error=f"{part.status}: {part.note}" if has_error else "",
            columns=columns,
        )

    def _loss(self, score: float) -> float:
        if self._metric.ideal is not None:
            return float(abs(score - self._metric.ideal))
        return float(-score if self._metric.better == "higher" else score)


def _metric_record(batch: Experiment, metric: str) -> tuple[Metric, list[str]]:
    """The metric's record, and a warning if it does not say which way is better."""
    setting = next(iter(batch.as_json()["settings"].values()))
    catalogue = Catalogue.for_reading(setting["metrics"])
    record = catalogue[metric]
    if record.better or record.ideal is not None:
        return record, []
    if metric in catalogue.records and metric not in catalogue.described:
        raise InputError(
            f"--metric {metric}: it is no better for being lower or higher, so it cannot choose a "
            "point; tune on rmse or crps, or on spread_ratio for calibration"
        )
    return record, [
        f"nothing says which way {metric} is better, so the least was chosen; a function can say "
        'so with @filterbench.metric(better="higher") or "lower"'
    ]
