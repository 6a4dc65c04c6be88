"""The metrics that are taken in every cycle, averaged over the run and over its windows.

Means are copied into a short buffer and scored a stretch at a time, so that the interpreter's cost
is shared among cycles too, and memory does not grow with the run.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from filterbench.metrics.metric import Metric
from filterbench.metrics.snapshots import Errors, rms
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.sections import Run
from filterbench.twin.series import Curve, TimeBins

_BUFFERED_NUMBERS = 2**15


class CycleAverages:
    def __init__(
        self,
        metrics: Sequence[Metric],
        windows: Mapping[str, tuple[int, int]],
        run: Run,
        shape: tuple[int, int],
        series: tuple[str, ...],
    ) -> None:
        self._metrics = [m for m in metrics if m.when in ("errors", "cycle")]
        length = min(max(_BUFFERED_NUMBERS // (shape[0] * shape[1]), 1), 256)
        self._truths, self._forecasts, self._analyses = np.zeros((3, length, *shape))
        self._recorded = {
            metric.name: np.zeros((length, shape[0]))
            for metric in self._metrics
            if metric.when == "cycle"
        }
        self._absent: set[str] = set()
        self._present: set[str] = set()
        self._filled = self._done = 0
        self._windows = {"": (run.burn_in + 1, run.cycles)}
        self.notes = []
        for name, (first, last) in windows.items():
            if first > run.cycles:
                self.notes.append(
                    f"the window {name} begins after the last cycle, so has no scores"
                )
                continue
            if last > run.cycles:
                self.notes.append(f"the window {name} is cut short at cycle {run.cycles}")
            self._windows[f"_{name}"] = first, min(last, run.cycles)
        self._sums = {window: np.zeros((len(self._metrics), shape[0])) for window in self._windows}
        self._truth_squares = {window: np.zeros(shape[0]) for window in self._windows}
        self._has_relative = any(metric.relative for metric in self._metrics)
        self._bins = {
            place: TimeBins(run.cycles, shape[0])
            for place, metric in enumerate(self._metrics)
            if metric.name in series
        }
        self.diverged_at = np.zeros(shape[0], dtype=int)
        """The first cycle with an estimate that is not finite; 0 for none."""
        self.truth_failed_at = 0

    def forecast(self, mean: Array) -> None:
        self._forecasts[self._filled] = mean

    def record(self, name: str, values: Array | None) -> None:
        """This cycle's values of a metric that is not taken from the errors."""
        if values is None:
            self._absent.add(name)
        else:
            self._present.add(name)
            self._recorded[name][self._filled] = values

    @property
    def partial(self) -> set[str]:
        """The metrics that get no score because they had values in some cycles only."""
        return self._absent & self._present

    def analysis(self, mean: Array, truth: Array) -> None:
        """Record the analysis mean and the truth, each (replicates, n). This ends the cycle."""
        self._analyses[self._filled], self._truths[self._filled] = mean, truth
        self._filled += 1
        if self._filled == len(self._truths):
            self._flush()

    def _flush(self) -> None:
        count, truths = self._filled, self._truths[: self._filled]
        errors = Errors(self._analyses[:count] - truths, self._forecasts[:count] - truths)
        stacked = np.stack(
            [
                metric.compute(errors)
                if metric.when == "errors"
                else self._recorded[metric.name][:count]
                for metric in self._metrics
            ]
        )
        self._note_divergence(errors.rmse + errors.forecast_rmse, truths)
        for window, (first, last) in self._windows.items():
            span = slice(max(first - 1 - self._done, 0), max(last - self._done, 0))
            self._sums[window] += stacked[:, span].sum(axis=1)
            if self._has_relative:
                self._truth_squares[window] += (rms(truths[span]) ** 2).sum(axis=0)
        for place, bins in self._bins.items():
            bins.add(self._done + 1 + np.arange(count), stacked[place])
        self._filled, self._done = 0, self._done + count

    def _note_divergence(self, errors: Array, truths: Array) -> None:
        not_finite = ~np.isfinite(errors)
        if not_finite.any():
            fresh = not_finite.any(axis=0) & (self.diverged_at == 0)
            self.diverged_at[fresh] = self._done + 1 + not_finite.argmax(axis=0)[fresh]
            lost = ~np.isfinite(truths).all(axis=(1, 2))
            if lost.any() and not self.truth_failed_at:
                self.truth_failed_at = self._done + 1 + int(lost.argmax())

    def _in_its_units(self, metric: Metric, values: Array, window: str = "") -> Array:
        """Divide a relative metric's values (replicates, ...) by the truth's RMS in the window."""
        if not metric.relative:
            return values
        first, last = self._windows[window]
        with np.errstate(divide="ignore", invalid="ignore"):
            return (values.T / np.sqrt(self._truth_squares[window] / (last - first + 1))).T

    def finish(self) -> dict[str, Array]:
        self._flush()
        return {
            metric.name + window: self._in_its_units(
                metric, metric.finish(sums / (last - first + 1)), window
            )
            for window, (first, last) in self._windows.items()
            for metric, sums in zip(self._metrics, self._sums[window], strict=True)
            if metric.name not in self._absent
        }

    def curves(self) -> dict[str, Curve]:
        """A metric that is a function of a mean is drawn as it stands after each stretch."""
        found = {}
        for place, bins in self._bins.items():
            metric = self._metrics[place]
            curve = bins.running(metric.finish) if metric.transforms_mean else bins.means()
            if metric.name not in self._absent:
                values = self._in_its_units(metric, curve.values)
                found[metric.name] = curve._replace(values=values, summary=metric.curve_summary)
        return found
