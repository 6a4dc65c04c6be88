"""A case's floor: its model steps, its random draws, and the matrix products it cannot avoid.

Decompositions are left out, except a Cholesky factor where a system must be solved, so no
implementation in this arithmetic reaches the floor. All arrays are ready-made and contiguous.
"""

import timeit
from collections.abc import Callable
from time import process_time

import numpy as np

from filterbench.models import Lorenz63, Lorenz96
from filterbench.models.numerics.streams import Streams

REPLICATES = 32


def floor(case: str) -> float:
    """Seconds for one cycle of one replicate."""
    family, entry = case.split("/")
    model, steps = (Lorenz63(), 25) if family == "lorenz63" else (Lorenz96(), 1)
    method, _, count = entry.partition("-")
    size, members = model.size, int(count or model.size)
    rng = Streams.from_seeds(range(REPLICATES))

    def array(*shape: int) -> np.ndarray:
        return rng.standard_normal((REPLICATES, *shape))

    def product(rows: int, inner: int, columns: int, batch: int = 1) -> Callable[[], object]:
        left, right = array(batch, rows, inner), array(batch, inner, columns)
        return lambda: left @ right

    states, identity = array(members, size), np.tile(np.eye(size), (REPLICATES, 1, 1))
    forecast = [lambda: model.advance(states, steps)]
    rotation = [lambda: array(members * (members - 1) // 2)]
    solve = [lambda: np.linalg.cholesky(identity)]
    match method:
        case "ekf":  # FPFᵀ, the gain and KHP
            work = [lambda: model.tangent(states[:, 0], states, steps), *solve]
            work += [product(size, size, size)] * 4
        case "enkf":  # YᵀY, YᵀA, the solve and the increments
            work = [*forecast, lambda: array(members, size), *solve]
            work += [product(size, members, size)] * 4
        case "etkf":  # YYᵀ and TA
            work = [*forecast, *rotation, product(members, size, members)]
            work += [product(members, members, size)]
        case "letkf":  # the same for 20 patches of two points, with 30 observations each
            work = [*forecast, *rotation, product(members, 30, members, 20)]
            work += [product(members, members, 2, 20)]
        case _:  # the particles' weights
            exponents = array(members)
            work = [*forecast, lambda: np.exp(exponents)]
    best = (min(timeit.repeat(part, timer=process_time, number=20, repeat=5)) for part in work)
    return sum(best) / 20 / REPLICATES
