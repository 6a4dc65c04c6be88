"""Measures a twin run, by whatever metrics a catalogue holds."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from filterbench.metrics.accuracy import SMOOTHED_RMSE
from filterbench.metrics.belief import Belief
from filterbench.metrics.catalogue import COLUMNS, HISTOGRAMS, Catalogue
from filterbench.metrics.metric import Metric
from filterbench.metrics.snapshots import RunTotals, Snapshot
from filterbench.models.numerics.arrays import Array
from filterbench.models.system import System
from filterbench.spec.schema.experiment import Setting
from filterbench.twin.averages import CycleAverages
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.twin.series import MAX_POINTS, Curve, TrajectoryRecorder, count_in_bins
from filterbench.twin.smoothing import SmoothedError


def sampling_stride(setting: Setting) -> int:
    """Return the number of cycles between samples of the costly metrics.

    The default is a prime, or for a short run odd, so as not to fall in step with a network.
    """
    scored = setting.run.cycles - setting.run.burn_in
    if setting.metrics.every:
        return setting.metrics.every
    if scored >= 220:
        return 11
    stride = scored // 20
    return stride if stride % 2 else stride + 1


class Scorer:
    """The observer of the time loop that scores a twin run.

    Args:
        setting: It gives the run's length and the metrics.
        system: The setting's, so that what an entry `assumes` changes no yardstick.
        block: The filters, before their first cycle.
        series: The names of the curves to record.
        first: Whether the block has replicate 0, whose trajectory and map are recorded.
    """

    def __init__(
        self, setting: Setting, system: System, block: Block, series: tuple[str, ...], first: bool
    ) -> None:
        self._system = system
        self._run, self._series, self._stride = setting.run, series, sampling_stride(setting)
        shape, angles, section = block.mean.shape, block.problem.system.angles, setting.metrics
        added = [name for name in section.add if name != SMOOTHED_RMSE.name]
        if block.smooths:
            added.append(SMOOTHED_RMSE.name)
        section = section.model_copy(update={"add": added})
        self._catalogue = catalogue = Catalogue.for_running(
            section, shape[1], list(setting.estimate)
        )
        self._size, self._angles = shape[1] - len(setting.estimate), angles
        self._is_plain = not (angles or setting.estimate)
        self.exact_means: Array | None = None
        self._by_time: dict[tuple[str, str], list[Metric]] = defaultdict(list)
        self._stages = ("predict", "update") if block.shows_forecast else ("update",)
        metrics = [metric for metric in catalogue.computed if metric.after in self._stages]
        for metric in metrics:
            self._by_time[metric.when, metric.after].append(metric)
        self.averages = CycleAverages(
            metrics, catalogue.windows, self._run, (shape[0], self._size), series
        )
        self._trackers = {
            m.name: m.compute(self._run) for m in self._by_time["throughout", "update"]
        }
        histograms = [HISTOGRAMS[name] for name in series if name in HISTOGRAMS]
        self._histograms = [each for each in histograms if each.after in self._stages]
        from_snapshots = [m for m in metrics if m.when != "errors"] + self._histograms
        self._measures_forecasts = any(each.after == "predict" for each in from_snapshots)
        self._trajectories = TrajectoryRecorder(self._run.cycles, series if first else ())
        self._curve_stride = math.ceil(self._run.cycles / (MAX_POINTS // 2))
        self._sums: dict[str, Any] = defaultdict(float)
        self._samples: dict[str, int] = defaultdict(int)
        self._missed: set[str] = set()
        """The sampled metrics and histograms that lack a sample, as the filter showed no spread."""
        self._last: dict[str, Array] = {}
        self._points: dict[str, list[tuple[int, Array]]] = defaultdict(list)
        self._curves: dict[str, Curve] = {}
        self._ties = np.random.default_rng(0)
        self.notes: dict[str, None] = dict.fromkeys(self.averages.notes)
        if not block.shows_forecast:
            self.notes["it shows no forecast, so it has no forecast scores"] = None
        self._smoothed = (
            SmoothedError(block, self._run, self._size, angles) if block.smooths else None
        )
        if self._smoothed and not self._smoothed.has_score:
            self.notes["the lag leaves no cycle after the burn-in to give a smoothed_rmse"] = None

    def forecast(self, cycle: Cycle, block: Block) -> None:
        if block.shows_forecast:
            self.averages.forecast(self._mean_and_truth(cycle, block)[0])
        if self._measures_forecasts:
            self._measure(cycle, block, "predict")

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self._measure(cycle, block, "update")
        mean, truth = self._mean_and_truth(cycle, block)
        self.averages.analysis(mean, truth)
        self._trajectories.analysis(cycle, block, mean)
        if self._smoothed:
            self._smoothed.analysis(cycle)

    def _mean_and_truth(self, cycle: Cycle, block: Block) -> tuple[Array, Array]:
        """Return both without estimated parameters, and with angles within π of each other."""
        assert cycle.truth is not None
        if self._is_plain:
            return block.mean, cycle.truth
        mean = self._angles.nearest(block.mean, cycle.truth)
        return mean[:, : self._size], cycle.truth[:, : self._size]

    def _snapshot(self, cycle: Cycle, block: Block) -> Snapshot:
        number, truth, size, angles = cycle.number, cycle.truth, self._size, self._angles
        assert truth is not None
        exact = None if self.exact_means is None else self.exact_means[number - 1, :, :size]
        is_as_told = block.problem.system.network is self._system.network
        sensor = block.problem.sensor if is_as_told else self._system.sensor(number)
        seen = cycle.observation, sensor
        whole = Snapshot(number, truth, block.mean, *seen, block.belief, self._ties, angles, exact)
        if self._is_plain:
            return whole

        def belief() -> Belief | None:
            return whole.belief and whole.belief.near(truth, angles).of_first(size)

        mean, state = self._mean_and_truth(cycle, block)
        return replace(whole, truth=state, mean=mean, read_belief=belief, with_parameters=whole)

    def _measure(self, cycle: Cycle, block: Block, after: str) -> None:
        number, run, analysed = cycle.number, self._run, after == "update"
        scored, remaining = number > run.burn_in, run.cycles - number
        sampled = scored and remaining % self._stride == 0
        plotted = analysed and self._series and (number - 1) % self._curve_stride == 0
        trackers = []
        if analysed and scored:
            trackers = [each for each in self._trackers.values() if remaining % each.stride == 0]
        if not (sampled or plotted or trackers or self._by_time["cycle", after]):
            return
        snapshot = self._snapshot(cycle, block)
        for metric in self._by_time["cycle", after]:
            self.averages.record(metric.name, metric.compute(snapshot))
        for tracker in trackers:
            tracker.observe(snapshot)
        if sampled:
            self._sample(snapshot, after)
        if plotted:
            self._plot(snapshot, block)
        if analysed and not remaining:
            self._end(snapshot, block)

    def _sample(self, snapshot: Snapshot, after: str) -> None:
        for metric in self._by_time["sample", after]:
            if (values := metric.compute(snapshot)) is not None:
                self._sums[metric.name] += values
                self._samples[metric.name] += 1
            elif snapshot.belief is None:
                self._missed.add(metric.name)
        for histogram in self._histograms:
            if histogram.after != after:
                continue
            if (values := histogram.compute(snapshot)) is not None:
                self._sums[histogram.name] += count_in_bins(values, histogram.edges)
            elif snapshot.belief is None:
                self._missed.add(histogram.name)

    def _plot(self, snapshot: Snapshot, block: Block) -> None:
        found: dict[str, Array | None] = dict(self._extras(block))
        for metric in self._by_time["sample", "update"] + self._by_time["end", "update"]:
            if metric.name in self._series and (values := metric.compute(snapshot)) is not None:
                found[metric.name] = metric.finish(values)
        for name in found.keys() & self._series:
            self._points[name].append((snapshot.cycle, np.asarray(found[name])))

    def _end(self, snapshot: Snapshot, block: Block) -> None:
        found = {metric.name: metric.compute(snapshot) for metric in self._by_time["end", "update"]}
        self._last = self._extras(block) | {k: v for k, v in found.items() if v is not None}
        if "eigenvalues" in self._series and snapshot.eigenvalues is not None:
            shown = snapshot.eigenvalues[:, :MAX_POINTS]
            self._curves["eigenvalues"] = Curve(1 + np.arange(shown.shape[1]), shown)

    def _extras(self, block: Block) -> dict[str, Array]:
        """The filter's own numbers, under names that none of ours has."""
        found, extras = {}, block.extras()
        for name, values in extras.items():
            free = name
            while free in self._catalogue.records or free in COLUMNS or free in HISTOGRAMS:
                free = f"own_{free}"
                while free in extras:
                    free = f"own_{free}"
            if free != name:
                self.notes[f"its own `{name}` is reported as `{free}`"] = None
            found[free] = values
        return found

    def finish(self, seconds: float, cycles: int, evaluations: float | None) -> dict[str, Array]:
        """Each metric's values for the block."""
        found = self.averages.finish() | self._last
        diverged = self.averages.diverged_at > 0
        found |= {name: tracker.result() for name, tracker in self._trackers.items()}
        for name, count in self._samples.items():
            if name not in self._missed:
                found[name] = self._catalogue[name].finish(self._sums[name] / count)
        if partial := sorted(self._missed & self._sums.keys() | self.averages.partial):
            note = (
                f"it gets no {', '.join(partial)}, as it shows what they need in some cycles only"
            )
            self.notes[note] = None
        totals = RunTotals(seconds, cycles, evaluations, diverged)
        if self._smoothed:
            seconds += self._smoothed.hindsight.seconds / len(diverged)
            totals = totals._replace(seconds=seconds, smoothed_rmse=self._smoothed.result())
        found |= {metric.name: metric.compute(totals) for metric in self._by_time["run", "update"]}
        for name, metric in self._catalogue.records.items():
            if metric.after not in self._stages:
                continue
            values = found.get(name)
            if diverged.any() and metric.diverged is not None and not np.isnan(metric.diverged):
                absent = False if metric.summary == "share" else np.nan
                found[name] = np.where(
                    diverged, metric.diverged, absent if values is None else values
                )
        return {k: np.broadcast_to(v, diverged.shape) for k, v in found.items() if v is not None}

    def curves(self) -> dict[str, Curve]:
        found = self._curves | self.averages.curves() | self._trajectories.finish()
        for histogram in self._histograms:
            counts = self._sums.get(histogram.name)
            if counts is not None and histogram.name not in self._missed:
                edges, shares = np.array(histogram.edges), counts / counts.sum(-1, keepdims=True)
                found[histogram.name] = Curve((edges[1:] + edges[:-1]) / 2, shares, "share")
        for name, points in self._points.items():
            numbers, values = zip(*points, strict=True)
            found[name] = Curve(np.array(numbers), np.array(values).T)
        return found
