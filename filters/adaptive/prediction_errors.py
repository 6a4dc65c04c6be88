"""Samples of the prediction error, by orthogonal iteration (Hoang and Baraille 2011, section III).

Orthonormal perturbations are added to a state, the model is run from each, and the differences
from the unperturbed run are the samples; orthonormalised, they are the next perturbations. They
turn towards the dominant Schur vectors of the dynamics, and need neither a tangent nor an adjoint.
Offline (SP1) the state runs free. Online (SP2) a filter supplies its analysis each time.
"""

from collections.abc import Callable, Iterator

import numpy as np

from filterbench.filters.numerics.sampling import orthonormalise
from filterbench.models.numerics.arrays import Array

Step = Callable[[Array], Array]


def iterate(step: Step, state: Array, samples: Array, amplitude: float) -> tuple[Array, Array]:
    """`step(state)` (replicates, n) and the next samples (replicates, L, n), from perturbations
    that long (14).
    """
    centre = state[:, None]
    moved = step(np.concatenate([centre, centre + amplitude * orthonormalise(samples)], axis=1))
    return moved[:, 0], moved[:, 1:] - moved[:, :1]


def offline_samples(
    step: Step, state: Array, samples: Array, amplitude: float, iterations: int
) -> Iterator[Array]:
    """The samples of each iteration along a free run from `state`."""
    for _ in range(iterations):
        state, samples = iterate(step, state, samples, amplitude)
        yield samples
