"""How well a filter knows its own error: spread, CRPS, rank, and what it says of itself.

These cost as much as an analysis, and neighbouring cycles say much the same, so they are sampled.
"""

from collections import defaultdict

import numpy as np

from filterbench.models.arrays import Array
from filterbench.spec.experiment import Setting
from filterbench.twin.belief import Belief
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.twin.series import MAX_POINTS, Curve

SAMPLED_SERIES = ("spread", "covariance_rank", "eigenvalues", "rank_histogram", "stiffness")
_RANK_EDGES = np.linspace(0, 1, 11)
_STIFFNESS_EDGES = np.linspace(-3, 3, 31)  # of log₁₀ β


def uncertainty_names(setting: Setting) -> list[str]:
    names = ["spread", "spread_ratio", "crps", "covariance_rank"]
    names += [f"eigenvalue_{i + 1}" for i in range(setting.metrics.eigenvalues)]
    return names + (["stiff_share"] if setting.metrics.stiffness else [])


def sampling_stride(setting: Setting) -> int:
    """Eleven by default: a prime, so as not to fall in step with a network's period."""
    scored = setting.run.cycles - setting.run.burn_in
    return setting.metrics.every or (11 if scored >= 220 else max(scored // 20, 1) | 1)


class Uncertainty:
    def __init__(self, setting: Setting, series: tuple[str, ...]) -> None:
        self._run, self._metrics, self._series = setting.run, setting.metrics, series
        self._stride = sampling_stride(setting)
        self._curve_stride = -(-self._run.cycles // (MAX_POINTS // 2))
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros(1))
        self._samples = 0
        self._last: dict[str, Array] = {}
        self._points: dict[str, list[tuple[int, Array]]] = defaultdict(list)
        self._curves: dict[str, Curve] = {}
        self._ties = np.random.default_rng(0)

    def _is_sampled(self, number: int) -> bool:
        return number > self._run.burn_in and (self._run.cycles - number) % self._stride == 0

    def _add(self, name: str, values: Array) -> None:
        self._sums[name] = self._sums[name] + values

    def forecast(self, cycle: Cycle, block: Block) -> None:
        wanted = self._metrics.stiffness or "stiffness" in self._series
        if wanted and self._is_sampled(cycle.number) and (belief := block.belief()):
            sensor = block.problem.sensor
            beta = (belief.observed(sensor.operator)[1] ** 2).sum(
                (1, 2)
            ) / sensor.noise.variances.sum()
            self._add("stiff_share", beta > 1)
            self._add("stiffness", _histogram(np.log10(beta)[:, None], _STIFFNESS_EDGES))

    def analysis(self, cycle: Cycle, block: Block) -> None:
        number, truth = cycle.number, cycle.truth
        sampled = self._is_sampled(number)
        plotted = bool(self._series) and (number - 1) % self._curve_stride == 0
        if not (sampled or plotted):
            return
        assert truth is not None
        belief = block.belief()
        if plotted:
            self._plot(number, block, belief)
        if number == self._run.cycles:
            self._last = block.diagnostics() | (self._final_spectrum(belief) if belief else {})
        if sampled and belief:
            self._samples += 1
            variance = belief.variances.mean(axis=-1)
            self._add("variance", variance)
            self._add("spread", np.sqrt(variance))
            self._add("squared_error", ((belief.mean - truth) ** 2).mean(axis=-1))
            self._add("crps", belief.crps(truth))
            if "rank_histogram" in self._series:
                quantiles = belief.quantile_of(truth, self._ties.random)
                self._add("rank_histogram", _histogram(quantiles, _RANK_EDGES))

    def _plot(self, number: int, block: Block, belief: Belief | None) -> None:
        found = block.diagnostics()
        if belief and "spread" in self._series:
            found["spread"] = np.sqrt(belief.variances.mean(axis=-1))
        if belief and "covariance_rank" in self._series:
            found["covariance_rank"] = self._rank(belief.eigenvalues())
        for name in found.keys() & self._series:
            self._points[name].append((number, found[name]))

    def _rank(self, eigenvalues: Array) -> Array:
        rank = (eigenvalues > self._metrics.rank_threshold * eigenvalues[:, :1]).sum(axis=-1)
        return np.where(np.isnan(eigenvalues[:, 0]), np.nan, rank)

    def _final_spectrum(self, belief: Belief) -> dict[str, Array]:
        values, wanted = belief.eigenvalues(), self._metrics.eigenvalues
        if "eigenvalues" in self._series:
            shown = values[:, :MAX_POINTS]
            self._curves["eigenvalues"] = Curve(1 + np.arange(shown.shape[1]), shown)
        padded = np.pad(values, ((0, 0), (0, wanted)))
        spectrum = {f"eigenvalue_{i + 1}": padded[:, i] for i in range(wanted)}
        return spectrum | {"covariance_rank": self._rank(values)}

    def finish(self) -> tuple[dict[str, Array], dict[str, Curve]]:
        sums, curves = self._sums, dict(self._curves)
        metrics: dict[str, Array] = {
            k: sums[k] / self._samples for k in ("spread", "crps", "stiff_share") if k in sums
        }
        with np.errstate(all="ignore"):
            if self._samples:
                metrics["spread_ratio"] = np.sqrt(sums["variance"] / sums["squared_error"])
            for name, edges in (("rank_histogram", _RANK_EDGES), ("stiffness", _STIFFNESS_EDGES)):
                if name in sums and name in self._series:
                    shares = sums[name] / sums[name].sum(axis=-1, keepdims=True)
                    curves[name] = Curve((edges[1:] + edges[:-1]) / 2, shares, "mean")
        for name, points in self._points.items():
            numbers, values = zip(*points, strict=True)
            curves[name] = Curve(np.array(numbers), np.array(values).T)
        return self._last | metrics, curves


def _histogram(values: Array, edges: Array) -> Array:
    """Counts (R, bins) of each row's values; those outside go to the outer bins."""
    rows, bins = len(values), len(edges) - 1
    places = np.searchsorted(edges[1:-1], values) + bins * np.arange(rows)[:, None]
    return np.bincount(places[~np.isnan(values)], minlength=rows * bins).reshape(rows, bins)
