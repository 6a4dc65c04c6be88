"""Particle weights, and four unbiased ways to resample: particle i gets N·wᵢ copies on average."""

from typing import Literal

import numpy as np

from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import compact_kernel
from filterbench.models.numerics.streams import Streams

Scheme = Literal["multinomial", "systematic", "stratified", "residual"]


def normalise_weights(log_weights: Array) -> tuple[Array, Array]:
    """Weights (replicates, N) that sum to 1, and their logarithms, however low the input lies."""
    log_weights = log_weights - log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(log_weights)
    total = weights.sum(axis=-1, keepdims=True)
    weights *= 1 / total
    log_weights -= np.log(total)
    return weights, log_weights


def ancestors(rng: Streams, weights: Array, scheme: Scheme) -> Array:
    """The index (replicates, N) of the particle that each new one copies, in ascending order."""
    rows, count = weights.shape
    if scheme == "residual":
        copies = np.floor(count * weights)
        remaining = count - copies.sum(axis=-1, keepdims=True)
        spacings = _spacings(rng, count)
        # The first m + 1 spacings give m sorted uniforms; the others then fall past 1.
        points = spacings[:, :-1] / np.take_along_axis(spacings, remaining.astype(int), axis=-1)
        return _select(count * weights - copies, points * remaining, copies)
    if scheme == "multinomial":
        spacings = _spacings(rng, count)
        points = spacings[:, :-1] / spacings[:, -1:]
    else:
        offsets = rng.random((rows, 1 if scheme == "systematic" else count))
        points = (np.arange(count) + offsets) / count
    return _select(as_contiguous(weights), points, np.zeros_like(weights))


def _spacings(rng: Streams, count: int) -> Array:
    """Running sums of count + 1 exponentials. Divided by the last, they are sorted uniforms."""
    return np.cumsum(-np.log1p(-rng.random((len(rng), count + 1))), axis=-1)


def _select(weights: Array, points: Array, certain: Array) -> Array:
    """Give each particle its `certain` copies, and one for each sorted point in its weight."""
    chosen = np.empty(weights.shape, np.int64)
    _choose(weights, points, certain, chosen)
    return chosen


@compact_kernel
def _choose(weights: Array, points: Array, certain: Array, chosen: Array) -> None:
    rows, count = weights.shape
    for r in range(rows):
        filled, used, reach, last, to_draw = 0, 0, 0.0, 0, count
        for i in range(count):
            to_draw -= int(certain[r, i])
        for i in range(count):
            reach += weights[r, i]
            copies = int(certain[r, i])
            while used < to_draw and points[r, used] < reach:
                used, copies = used + 1, copies + 1
            for _ in range(copies):
                chosen[r, filled], filled, last = i, filled + 1, i
        for i in range(filled, count):  # only if the weights' sum was rounded below a point
            chosen[r, i] = last


def weighted_mean(particles: Array, weights: Array) -> Array:
    return (weights[:, None] @ particles)[:, 0]
