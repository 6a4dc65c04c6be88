"""The global random generators of NumPy and of Python, which some outside filters use."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def seeded_globals(seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed NumPy's and Python's global generators, and restore their states on exit."""
    saved = np.random.get_state(), random.getstate()  # noqa: NPY002
    np.random.seed(seed.generate_state(4))  # noqa: NPY002
    random.seed(seed.generate_state(4).tobytes())
    try:
        yield
    finally:
        np.random.set_state(saved[0])  # noqa: NPY002
        random.setstate(saved[1])


def seed_from_globals() -> np.random.SeedSequence:
    """A seed that depends on the global generator alone."""
    return np.random.SeedSequence(np.frombuffer(np.random.bytes(16), dtype="<u4").tolist())  # noqa: NPY002
