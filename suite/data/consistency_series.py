"""The NIS, the NEES and the gaps of logs, as the plain time series that the report draws."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtri

from filterbench.data.chi_square import LEVEL
from filterbench.data.consistency import nees_terms, nis_terms
from filterbench.data.departures import Gap
from filterbench.data.filtering import EntryRun
from filterbench.data.series import time_axis
from filterbench.models.numerics.arrays import Array
from filterbench.reports.figures.consistency_chart import MOST_ENTRIES, ConsistencySeries, Curve

_WINDOWS, _LEAST_WIDTH, _MOST_POINTS = 30, 5, 500


def consistency_series(completed: Sequence[EntryRun], gaps: Sequence[Gap]) -> ConsistencySeries:
    """Collect the curves of the first of the `completed` runs' settings, with its logs first."""
    ordered = sorted(completed, key=lambda run: run.log is None)
    data = ordered[0].data_setting
    runs = [run for run in ordered if run.data_setting is data][:MOST_ENTRIES]
    label, times = time_axis(data.observed.times)
    width = max(len(times) // _WINDOWS, _LEAST_WIDTH)
    starts = np.arange(0, len(times), width)
    middles = np.add.reduceat(times, starts) / np.diff([*starts, len(times)])

    def curves(terms_of: Callable[[EntryRun], tuple[Array, Array]]) -> list[Curve]:
        found = []
        for run in runs:
            terms, dof = (each[data.cycles] for each in terms_of(run))
            counted = (dof > 0) & ~np.isnan(terms)
            sums, counts = np.add.reduceat(np.where(counted, [terms, dof], 0.0), starts, axis=1)
            if counts.any():
                counts = np.where(counts > 0, counts, np.nan)
                low, high = (chdtri(counts, p) / counts for p in (1 - LEVEL / 2, LEVEL / 2))
                found.append(Curve(run.name, middles, sums / counts, low, high))
        return found

    drawn = np.arange(0, len(times), len(times) // _MOST_POINTS + 1)
    largest: dict[str, list[Curve]] = {"mean": [], "std": []}
    for gap in (gap for gap in gaps if gap.logged in runs):
        sizes = np.fmax.reduceat(np.fmax.reduce(gap.sizes, axis=1), drawn)
        largest[gap.of].append(Curve(gap.logged.name, times[drawn], sizes))
    reference = next((gap.reference.name for gap in gaps if gap.logged in runs), "")
    return ConsistencySeries(
        entries=[run.name for run in runs],
        entry_count=len(completed),
        time_label=label,
        width=width,
        nis=curves(nis_terms),
        nees=curves(nees_terms),
        mean_gaps=largest["mean"],
        std_gaps=largest["std"],
        reference=reference,
    )
