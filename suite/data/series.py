"""One entry's results as the plain time series that the report draws."""

import numpy as np
import pandas as pd

from filterbench.data.filtering import EntryRun
from filterbench.data.innovations import autocorrelation
from filterbench.data.tables.times import Times
from filterbench.metrics.accuracy import variable_label
from filterbench.models.numerics.arrays import Array
from filterbench.reports.figures.assimilation_charts import (
    MOST_PANELS,
    EntrySeries,
    Estimate,
    Quantity,
)

_MOST_LAGS = 30
_SECONDS_FOR_YEARS = 1e8  # a record of over three years is drawn against the year


def series_of(run: EntryRun) -> EntrySeries:
    """Collect what is drawn of a run that has completed."""
    assert run.record is not None
    observed, cycles = run.data_setting.observed, run.data_setting.cycles
    time_label, row_positions = time_axis(observed.times)
    count = len(observed.names)
    return EntrySeries(
        entry=run.name,
        time_label=time_label,
        times=np.interp(np.arange(cycles[-1] + 1), cycles, row_positions),
        stride=run.record.stride,
        quantities=[_quantity(run, index) for index in range(min(count, MOST_PANELS))],
        quantity_count=count,
        variables=_unobserved_variables(run),
        has_normal_forecasts=run.record.is_normal,
    )


def time_axis(times: Times) -> tuple[str, Array]:
    """Return a label for the axis, and each row's position on it."""
    if times.elapsed is None or not times.are_known:
        return "row", np.arange(len(times.labels))
    if not times.are_dates:
        return "time", times.elapsed
    seconds = times.elapsed - times.elapsed[0]
    if isinstance(dates := times.labels, pd.DatetimeIndex) and seconds[-1] > _SECONDS_FOR_YEARS:
        return "year", np.asarray(dates.year + (dates.day_of_year - 1) / 365.25)
    units = ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))
    size, unit = next((pair for pair in units if seconds[-1] >= 4 * pair[0]), units[-1])
    return f"{unit} since {times.label(0)}", seconds / size


def _quantity(run: EntryRun, index: int) -> Quantity:
    record, observed = run.record, run.data_setting.observed
    assert record is not None
    values, innovations = run.data_setting.values[:, index], record.normal_scores[:, index]
    means, spreads = record.observed_analysis[:, :, index]
    if observed.regressors is not None:  # a row without a value has no H
        means = np.where(np.isnan(values[:: record.stride]), np.nan, means)
    lags = int(np.clip(np.isfinite(innovations).sum() // 4, 1, _MOST_LAGS))
    correlations = autocorrelation(innovations[run.data_setting.cycles], lags)
    return Quantity(
        Estimate(observed.names[index], means, spreads), values, innovations, correlations
    )


def _unobserved_variables(run: EntryRun) -> list[Estimate]:
    """The variables that differ from every drawn quantity. Estimated parameters come first."""
    record, names = run.record, run.state_names
    assert record is not None
    means, spreads = record.means[:: record.stride], record.spreads[:: record.stride]
    first_parameter = len(names) - len(run.data_setting.setting.estimate)
    drawn = record.observed_analysis[0].T[:MOST_PANELS]
    return [
        Estimate(variable_label(i, names), means[:, i], spreads[:, i])
        for i in [*range(first_parameter, len(names)), *range(first_parameter)]
        if not any(np.allclose(means[:, i], quantity, atol=0) for quantity in drawn)
    ]
