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
    def estimate(moment: Snapshot) -> Array:
        assert moment.with_parameters is not None
        return moment.with_parameters.mean[:, place]

    def miss(moment: Snapshot) -> Array | None:
        assert moment.with_parameters is not None
        truth = moment.with_parameters.truth[:, place]
        return None if np.isnan(truth[0]) else np.abs(estimate(moment) - truth)

    def spread(moment: Snapshot) -> Array | None:
        belief = moment.with_parameters and moment.with_parameters.belief
        return np.sqrt(belief.variances[:, place]) if belief else None

    yield error(f"rmse_{name}", f"error of {name}", "cycle", miss)
    yield Metric(f"estimate_{name}", f"estimate of {name}", "cycle", estimate)
    yield Metric(f"spread_{name}", f"spread of {name}", "sample", spread)
