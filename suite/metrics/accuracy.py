"""The errors of the mean."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

import numpy as np

from filterbench.metrics.metric import Metric, error
from filterbench.metrics.snapshots import Errors, Snapshot, rms
from filterbench.models.numerics.arrays import Array

MAX_COMPONENTS = 8  # states up to this size get an error for each variable

RMSE = error("rmse", "RMSE", "errors", attrgetter("rmse"))


def _innovation_rms(snapshot: Snapshot) -> Array | None:
    if not (sensor := snapshot.sensor).has_covariance:  # the operator need not give the mean of y
        return None
    return rms(sensor.angles.wrapped(snapshot.observation - sensor.operator(snapshot.whole.mean)))


def _square_distance(snapshot: Snapshot) -> Array | None:
    if snapshot.exact_mean is None:
        return None
    return rms(snapshot.angles.wrapped(snapshot.mean - snapshot.exact_mean)) ** 2


def _decibels(mean_square: Array) -> Array:
    with np.errstate(divide="ignore"):  # no error at all is −∞ dB
        return 10 * np.log10(mean_square)


# The scorer adds it for a smoother.
SMOOTHED_RMSE = error(
    "smoothed_rmse", "smoothed RMSE", "run", attrgetter("smoothed_rmse"), optional=True
)
EXACT_DISTANCE = error(
    "exact_distance",
    "distance from the exact mean",
    "cycle",
    _square_distance,
    finish=np.sqrt,
    optional=True,
)


METRICS = [
    RMSE,
    SMOOTHED_RMSE,
    error("forecast_rmse", "forecast RMSE", "errors", attrgetter("forecast_rmse"), after="predict"),
    # The Cramér-Rao bound limits the mean of the square error, so that is its summary.
    error(
        "mse_trace",
        "trace of the MSE",
        "errors",
        lambda e: e.rmse**2 * e.analysis.shape[-1],
        summary="mean",
    ),
    error(
        "innovation_rms", "innovation RMS", "cycle", _innovation_rms, after="predict", optional=True
    ),
    EXACT_DISTANCE,
    error(
        "mse_db",
        "MSE in dB",
        "errors",
        lambda e: e.rmse**2,
        finish=_decibels,
        optional=True,
        logarithmic=True,
    ),
    error("relative_rmse", "relative RMSE", "errors", RMSE.compute, optional=True, relative=True),
]


POSITION_ERROR = "position_error"


def deciding_metric(position: Sequence[int]) -> str:
    """The error that standings go by. A target's RMSE would mix its place with its speed."""
    return POSITION_ERROR if position else RMSE.name


def of_position(places: Sequence[int]) -> list[Metric]:
    """The distance from the true position, if the state has one. Its average is an RMS."""
    chosen = list(places)

    def squared_distance(errors: Errors) -> Array:
        return (errors.analysis[..., chosen] ** 2).sum(axis=-1)

    metric = error(POSITION_ERROR, "position error", "errors", squared_distance, finish=np.sqrt)
    return [metric] if chosen else []


def of_groups(groups: Mapping[str, tuple[int, int]]) -> Iterator[Metric]:
    for name, (first, past) in groups.items():
        yield from _of_group(name, slice(first, past))


def _of_group(name: str, part: slice) -> Iterator[Metric]:
    yield error(f"rmse_{name}", f"RMSE, {name}", "errors", lambda e: rms(e.analysis[..., part]))
    label = f"forecast RMSE, {name}"
    yield error(
        f"forecast_rmse_{name}",
        label,
        "errors",
        lambda e: rms(e.forecast[..., part]),
        after="predict",
    )


def of_variables(size: int, names: Sequence[str] = ()) -> list[Metric]:
    """The variables' `names` go into the labels."""
    indices = range(size if size <= MAX_COMPONENTS else 0)
    labels = [variable_label(i, names) for i in indices]
    return [*map(_rms_of, indices, labels), *map(_bias_of, indices, labels)]


def variable_label(place: int, names: Sequence[str | None]) -> str:
    """A state variable's name, or else its number."""
    name = names[place] if place < len(names) else None
    return name or f"variable {place}"


def _rms_of(i: int, variable: str) -> Metric:
    label = f"RMS error of {variable}"
    return error(f"rms_{i}", label, "errors", lambda e: e.analysis[..., i] ** 2, finish=np.sqrt)


def _bias_of(i: int, variable: str) -> Metric:
    label = f"mean error of {variable}"
    return Metric(
        f"bias_{i}", label, "errors", lambda e: e.analysis[..., i], diverged=np.inf, ideal=0.0
    )
