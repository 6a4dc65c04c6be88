"""The scores of parameters that are estimated with the state."""

from collections.abc import Iterator, Sequence

import numpy as np

from filterbench.metrics.metric import Metric, error
from filterbench.metrics.snapshots import Snapshot
from filterbench.models.numerics.arrays import Array


def of_parameters(names: Sequence[str]) -> Iterator[Metric]:
    for place, name in enumerate(names, -len(names)):
        yield from _of_parameter(name, place)


def _of_parameter(name: str, place: int) -> Iterator[Metric]:
    def estimate(snapshot: Snapshot) -> Array:
        assert snapshot.with_parameters is not None
        return snapshot.with_parameters.mean[:, place]

    def absolute_error(snapshot: Snapshot) -> Array | None:
        assert snapshot.with_parameters is not None
        truth = snapshot.with_parameters.truth[:, place]
        return None if np.isnan(truth[0]) else np.abs(estimate(snapshot) - truth)

    def spread(snapshot: Snapshot) -> Array | None:
        belief = snapshot.with_parameters and snapshot.with_parameters.belief
        return np.sqrt(belief.variances[:, place]) if belief else None

    yield error(f"rmse_{name}", f"error of {name}", "cycle", absolute_error)
    yield Metric(f"estimate_{name}", f"estimate of {name}", "cycle", estimate)
    yield Metric(f"spread_{name}", f"spread of {name}", "sample", spread)
