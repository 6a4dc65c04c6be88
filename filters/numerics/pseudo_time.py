"""Steps of the Kalman-Bucy ODE in pseudo-time, plainly and compiled."""

import numpy as np

from filterbench.models.numerics.arrays import Array, as_contiguous, padded
from filterbench.models.numerics.compiling import compact_kernel
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros


def integrate_plainly(
    joint: Array, innovation: Array, sizes: Array, stable: bool
) -> tuple[Array, Array]:
    """Integrate from pseudo-time 0 to 1.

    Args:
        joint: (replicates, N, p + k): whitened Y, and k more columns that are updated with it.
        innovation: (replicates, p), whitened.
        sizes: The length of each step.
        stable: Use the stable scheme in place of Euler's.

    Returns:
        The shift of each column's mean (replicates, p + k), and the final `joint`.
    """
    quantities, shift = innovation.shape[1], np.zeros_like(joint[:, :1])
    for size in sizes:
        observed = joint[..., :quantities]
        variances = np.einsum("rij,rij->rj", observed, observed)[:, None] if stable else 0
        weighted = observed * (size / (1 + size * variances))
        shift += (innovation[:, None] - shift[..., :quantities]) @ weighted.mT @ joint
        joint = joint - (weighted @ observed.mT / 2) @ joint
    return shift[:, 0], joint


def integrate_small(
    joint: Array, innovation: Array, sizes: Array, stable: bool
) -> tuple[Array, Array]:
    """The same, compiled: for a few members and hundreds of steps, calls to NumPy are the cost."""
    replicates, members, total = joint.shape
    rows = _side_by_side(joint.mT.reshape(replicates, -1))
    shift = _integrate(rows, _side_by_side(innovation), members, sizes, stable)
    return as_contiguous(shift[:, :replicates].T), as_contiguous(
        rows.reshape(total, members, -1).T[:replicates]
    )


def _side_by_side(values: Array) -> Array:
    """(replicates, k) as (k, R), padded so that LANES replicates are stepped as one."""
    rows = np.zeros((values.shape[1], padded(len(values))))
    rows[:, : len(values)] = values.T
    return rows


@compact_kernel
def _integrate(joint: Array, innovation: Array, m: int, sizes: Array, stable: bool) -> Array:
    """Row k·m + i of `joint` holds column k of member i."""
    shift = np.zeros((len(joint) // m, joint.shape[1]))
    rates, gram = np.empty((len(innovation), LANES)), np.empty((m * m, LANES))
    weights, column = np.empty((m, LANES)), np.empty((m, LANES))
    for r in range(0, joint.shape[1], LANES):
        for size in sizes:
            for k in range(len(innovation)):
                variance = zeros()
                for i in range(m if stable else 0):
                    observed = load(joint, k * m + i, r)
                    variance = add_scaled(variance, observed, observed)
                store(rates, k, 0, variance)
                for lane in range(LANES):
                    rates[k, lane] = size / (1 + size * rates[k, lane])
            gram[:], weights[:] = 0.0, 0.0
            for k in range(len(innovation)):
                residual = add_scaled(load(innovation, k, r), -1.0, load(shift, k, r))
                for i in range(m):
                    weighted = add_scaled(zeros(), load(rates, k, 0), load(joint, k * m + i, r))
                    store(weights, i, 0, add_scaled(load(weights, i, 0), weighted, residual))
                    for j in range(m):
                        so_far, observed = load(gram, i * m + j, 0), load(joint, k * m + j, r)
                        store(gram, i * m + j, 0, add_scaled(so_far, weighted, observed))
            for k in range(len(shift)):
                moved = load(shift, k, r)
                for i in range(m):
                    store(column, i, 0, load(joint, k * m + i, r))
                    moved = add_scaled(moved, load(weights, i, 0), load(column, i, 0))
                store(shift, k, r, moved)
                for i in range(m):
                    change = zeros()
                    for j in range(m):
                        change = add_scaled(change, load(gram, i * m + j, 0), load(column, j, 0))
                    store(joint, k * m + i, r, add_scaled(load(column, i, 0), -0.5, change))
    return shift
