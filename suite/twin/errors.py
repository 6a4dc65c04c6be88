"""The errors of the mean, over every cycle.

Means are copied into a short buffer and scored a chunk at a time, so that the interpreter's cost
is shared among cycles too, and memory does not grow with the run.
"""

import numpy as np

from filterbench.models.arrays import Array
from filterbench.spec.experiment import Setting
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.twin.series import Curve, TimeBins

MAX_COMPONENTS = 8  # states up to this size get an error for each variable
_BUFFERED_NUMBERS = 2**15


def error_names(setting: Setting, size: int) -> list[str]:
    """The errors that are taken in each cycle. Each is a metric and a series."""
    groups = ["", *(f"_{name}" for name in setting.metrics.groups)]
    names = [f"{kind}{group}" for group in groups for kind in ("rmse", "forecast_rmse")]
    names += ["mse_trace", *(["innovation_rms"] if setting.metrics.innovations else [])]
    if size <= MAX_COMPONENTS:
        names += [f"{kind}_{i}" for kind in ("rms", "bias") for i in range(size)]
    return names


class Errors:
    def __init__(self, setting: Setting, shape: tuple[int, int], series: tuple[str, ...]) -> None:
        run, self._metrics = setting.run, setting.metrics
        length = min(max(_BUFFERED_NUMBERS // (shape[0] * shape[1]), 1), 256)
        self._truths, self._forecasts, self._analyses = np.empty((3, length, *shape))
        self._innovations = np.zeros((length, shape[0]))
        self._filled = self._done = 0
        self._names = error_names(setting, shape[1])
        self._windows = {"": (run.burn_in + 1, run.cycles)} | {
            f"_{name}": (min(first, run.cycles), min(last, run.cycles))
            for name, (first, last) in self._metrics.windows.items()
        }
        self._sums = {window: np.zeros((len(self._names), shape[0])) for window in self._windows}
        self._bins = {
            name: TimeBins(run.cycles, shape[0]) for name in self._names if name in series
        }
        self.diverged_at = np.zeros(shape[0], dtype=int)
        """The first cycle with an estimate that is not finite; 0 for none."""
        self.truth_failed_at = 0

    def forecast(self, cycle: Cycle, block: Block) -> None:
        self._forecasts[self._filled] = block.mean
        if self._metrics.innovations:
            innovation = cycle.observation - block.problem.observe(block.mean)
            self._innovations[self._filled] = _rms(innovation)

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self._analyses[self._filled], self._truths[self._filled] = block.mean, cycle.truth
        self._filled += 1
        if self._filled == len(self._truths):
            self._flush()

    def _flush(self) -> None:
        count, truths = self._filled, self._truths[: self._filled]
        analysis, forecast = self._analyses[:count] - truths, self._forecasts[:count] - truths
        values = [_rms(analysis), _rms(forecast)]
        for first, past in self._metrics.groups.values():
            values += [_rms(analysis[..., first:past]), _rms(forecast[..., first:past])]
        values.append(values[0] ** 2 * truths.shape[-1])
        if self._metrics.innovations:
            values.append(self._innovations[:count])
        if truths.shape[-1] <= MAX_COMPONENTS:
            components = analysis.transpose(2, 0, 1)
            values += [*components**2, *components]
        stacked = np.stack(values)
        self._note_divergence(values[0] + values[1], truths)
        for window, (first, last) in self._windows.items():
            span = slice(max(first - 1 - self._done, 0), max(last - self._done, 0))
            self._sums[window] += stacked[:, span].sum(axis=1)
        for name, bins in self._bins.items():
            bins.add(self._done + 1 + np.arange(count), stacked[self._names.index(name)])
        self._filled, self._done = 0, self._done + count

    def _note_divergence(self, errors: Array, truths: Array) -> None:
        spoiled = ~np.isfinite(errors)
        if spoiled.any():
            fresh = spoiled.any(axis=0) & (self.diverged_at == 0)
            self.diverged_at[fresh] = self._done + 1 + spoiled.argmax(axis=0)[fresh]
            lost = ~np.isfinite(truths).all(axis=(1, 2))
            if lost.any() and not self.truth_failed_at:
                self.truth_failed_at = self._done + 1 + int(lost.argmax())

    def finish(self) -> tuple[dict[str, Array], dict[str, Curve]]:
        with np.errstate(all="ignore"):
            self._flush()
            metrics = {}
            for window, (first, last) in self._windows.items():
                for name, sums in zip(self._names, self._sums[window], strict=True):
                    mean = sums / (last - first + 1)
                    value = np.sqrt(mean) if name.startswith("rms_") else mean
                    metrics[name + window] = np.where(self.diverged_at > 0, np.inf, value)
            curves = {
                name: bins.running_rms() if name.startswith("rms_") else bins.means()
                for name, bins in self._bins.items()
            }
        return metrics, curves


def _rms(errors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", errors, errors) / errors.shape[-1])
