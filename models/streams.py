"""Random numbers for a block of replicates, each row from its own stream.

A row's numbers depend on its seed alone, never on the block that it runs in. NumPy would need
one call per row for that, so this module steps NumPy's SFC64 generator itself, a row at a time
inside one compiled loop, and turns its bits into normals by Marsaglia and Tsang's ziggurat.
"""

import math
from collections.abc import Sequence

import numpy as np

from filterbench.models.arrays import Array, kernel

_LAYERS = 256
_TAIL_START = 3.6541528853610088  # makes 256 layers of equal area
_UNIT = 2.0**-53
_Word = np.uint64


def _layer_edges() -> Array:
    """Half-widths of the ziggurat's layers, from the base (widened to hold the tail) to the tip."""
    height = math.exp(-0.5 * _TAIL_START**2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@kernel
def _sfc64(a: _Word, b: _Word, c: _Word, count: _Word) -> tuple[_Word, _Word, _Word, _Word, _Word]:
    bits = a + b + count
    rotated = (c << _Word(24)) | (c >> _Word(40))
    return bits, b ^ (b >> _Word(11)), c + (c << _Word(3)), rotated + bits, count + _Word(1)


@kernel
def _fraction(bits: _Word) -> float:
    return float(np.int64(bits >> _Word(11))) * _UNIT


@kernel
def _fill_uniform(states: Array, rows: Array, out: Array) -> None:
    for place, row in enumerate(rows):
        a, b, c, count = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        for column in range(out.shape[1]):
            bits, a, b, c, count = _sfc64(a, b, c, count)
            out[place, column] = _fraction(bits)
        states[row, 0], states[row, 1], states[row, 2], states[row, 3] = a, b, c, count


@kernel
def _fill_normal(states: Array, rows: Array, out: Array) -> None:
    for place, row in enumerate(rows):
        a, b, c, count = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        for column in range(out.shape[1]):
            while True:
                bits, a, b, c, count = _sfc64(a, b, c, count)
                layer = bits & _Word(_LAYERS - 1)
                x = float(np.int64(bits) >> 10) * _UNIT * _EDGES[layer]  # signed: no branch
                if abs(x) < _EDGES[layer + _Word(1)]:
                    break
                bits, a, b, c, count = _sfc64(a, b, c, count)
                if layer == 0:
                    while True:
                        excess = -math.log1p(-_fraction(bits)) / _TAIL_START
                        bits, a, b, c, count = _sfc64(a, b, c, count)
                        if -2 * math.log1p(-_fraction(bits)) > excess * excess:
                            break
                        bits, a, b, c, count = _sfc64(a, b, c, count)
                    x = math.copysign(_TAIL_START + excess, x)
                    break
                low, high = _HEIGHTS[layer], _HEIGHTS[layer + _Word(1)]
                if low + _fraction(bits) * (high - low) < math.exp(-0.5 * x * x):
                    break
            out[place, column] = x
        states[row, 0], states[row, 1], states[row, 2], states[row, 3] = a, b, c, count


class Streams:
    """Like `numpy.random.Generator`, for draws whose first axis is the replicate."""

    def __init__(self, states: Array, rows: Array) -> None:
        self._states = states
        self._rows = rows

    @classmethod
    def from_seeds(cls, seeds: Sequence[np.random.SeedSequence | int]) -> "Streams":
        states = np.array([np.random.SFC64(seed).state["state"]["state"] for seed in seeds])
        return cls(states, np.arange(len(seeds)))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: Array) -> "Streams":
        """The streams of some replicates. Drawing from them leaves the others where they are."""
        return Streams(self._states, self._rows[rows])

    def standard_normal(self, size: tuple[int, ...]) -> Array:
        out = self._empty(size)
        _fill_normal(self._states, self._rows, out)
        return out.reshape(size)

    def random(self, size: tuple[int, ...]) -> Array:
        """Uniform on [0, 1)."""
        out = self._empty(size)
        _fill_uniform(self._states, self._rows, out)
        return out.reshape(size)

    def _empty(self, size: tuple[int, ...]) -> Array:
        if size[0] != len(self._rows):
            raise ValueError(f"the first axis of {size} must be the {len(self)} replicates")
        return np.empty((size[0], math.prod(size[1:])))


Random = Streams | np.random.Generator
