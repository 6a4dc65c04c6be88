"""β = tr HPᶠHᵀ / tr R: how far the forecast's spread exceeds the observations' error."""

import numpy as np

from filterbench.metrics.metric import Histogram, Metric
from filterbench.metrics.snapshots import Snapshot
from filterbench.models.numerics.arrays import Array


def _log_beta(snapshot: Snapshot) -> Array | None:
    belief = snapshot.whole.belief
    if belief is None or not snapshot.sensor.has_covariance:
        return None
    observed = belief.observed(snapshot.sensor)[1]
    return np.log10((observed**2).sum((1, 2)) / snapshot.sensor.noise.variances.sum())[:, None]


def _is_stiff(snapshot: Snapshot) -> Array | None:
    logs = _log_beta(snapshot)
    return None if logs is None else logs[:, 0] > 0


STIFF_SHARE = Metric(
    "stiff_share", "share of cycles with β > 1", "sample", _is_stiff, after="predict", optional=True
)
STIFFNESS = Histogram(
    "stiffness",
    "stiffness",
    _log_beta,
    edges=tuple(np.linspace(-3, 3, 31)),
    axis="log₁₀ β",
    guide=("x", 0, "β = 1"),
    after="predict",
)
