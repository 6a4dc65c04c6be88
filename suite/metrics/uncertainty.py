"""How well a filter knows its own error.

These cost as much as an analysis, and neighbouring cycles say much the same, so they are sampled.
"""

import numpy as np

from filterbench.filters.numerics.decompositions import whitener
from filterbench.metrics.fair_crps import fair_crps
from filterbench.metrics.metric import Histogram, Metric, error
from filterbench.metrics.snapshots import Snapshot
from filterbench.models.numerics.arrays import Array


def _spread(snapshot: Snapshot) -> Array | None:
    return np.sqrt(snapshot.belief.variances.mean(axis=-1)) if snapshot.belief else None


def _variance_and_error(snapshot: Snapshot) -> Array | None:
    squared = ((snapshot.mean - snapshot.truth) ** 2).mean(axis=-1)
    return np.stack([snapshot.belief.variances.mean(-1), squared]) if snapshot.belief else None


def _nees(snapshot: Snapshot) -> Array | None:
    """eᵀP⁻¹e. An error in a direction in which P has no variance makes it infinite."""
    if snapshot.belief is None:
        return None
    covariance, errors = snapshot.belief.matrix, (snapshot.mean - snapshot.truth)[..., None]
    inverse_root = whitener(covariance)
    white = inverse_root @ errors
    found = np.vecdot(white[..., 0], white[..., 0])
    if not inverse_root.diagonal(0, 1, 2).all():
        left = np.abs(errors - covariance @ (inverse_root.mT @ white))[..., 0]
        rounding = 1e-6 * np.sqrt(snapshot.belief.variances) + 1e-12 * np.abs(snapshot.truth)
        found[(left > rounding).any(axis=-1)] = np.inf
    return found


def _log_score(snapshot: Snapshot) -> Array | None:
    """−log N(truth; mean, P). A singular P has no density, and scores infinity."""
    if (belief := snapshot.belief) is None:
        return None
    replicates, size = snapshot.truth.shape
    has_too_few_members = belief.ensemble is not None and belief.ensemble.shape[1] <= size
    if has_too_few_members or (belief.root is not None and belief.root.shape[1] < size):
        return np.full(replicates, np.inf)
    inverse_root = whitener(belief.matrix)  # triangular, with a zero row for each missing rank
    white = (inverse_root @ (snapshot.mean - snapshot.truth)[..., None])[..., 0]
    with np.errstate(divide="ignore"):
        log_determinant = -2 * np.log(inverse_root.diagonal(0, 1, 2)).sum(axis=-1)
    return (np.vecdot(white, white) + log_determinant + size * np.log(2 * np.pi)) / 2


def _quantiles(snapshot: Snapshot) -> Array | None:
    return (
        snapshot.belief.quantile_of(snapshot.truth, snapshot.ties.random)
        if snapshot.belief
        else None
    )


MAX_NEES_SIZE = 16  # a larger state gets it only on request, as it takes an n × n matrix
NEES = Metric("nees", "NEES", "sample", _nees, diverged=np.inf, optional=True)
METRICS = [
    Metric("spread", "spread", "sample", _spread),
    Metric(
        "spread_ratio",
        "spread / error",
        "sample",
        _variance_and_error,
        finish=lambda means: np.sqrt(means[0] / means[1]),
        ideal=1.0,
    ),
    NEES,
    error("crps", "CRPS", "sample", lambda snapshot: snapshot.crps and snapshot.crps[0]),
    error("fair_crps", "fair CRPS", "sample", fair_crps),
    error("log_score", "log score", "sample", _log_score, optional=True, logarithmic=True),
]
RANK_HISTOGRAM = Histogram(
    "rank_histogram",
    "rank histogram",
    _quantiles,
    edges=tuple(np.linspace(0, 1, 11)),
    axis="rank of the truth, as a quantile",
    guide=("y", 0.1, "calibrated"),
)


def covariance_rank(threshold: float) -> Metric:
    def rank(snapshot: Snapshot) -> Array | None:
        if (values := snapshot.eigenvalues) is None:
            return None
        count = (values > threshold * values[:, :1]).sum(axis=-1)
        return np.where(np.isnan(values[:, 0]), np.nan, count)

    return Metric("covariance_rank", "covariance rank", "end", rank)


def eigenvalue(number: int) -> Metric:
    """Counted from the largest, and from 1."""

    def value(snapshot: Snapshot) -> Array | None:
        if (values := snapshot.eigenvalues) is None:
            return None
        return values[:, number - 1] if number <= values.shape[1] else np.zeros(len(values))

    return Metric(f"eigenvalue_{number}", f"eigenvalue {number}", "end", value)
