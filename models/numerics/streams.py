"""Random numbers for a block of replicates, each row from its own stream.

A row's numbers depend on its seed alone, never on the block that it runs in. NumPy would need
one call per row for that, so this module steps NumPy's SFC64 generator itself, a row at a time
inside one compiled loop, and turns its bits into normals by Marsaglia and Tsang's ziggurat.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.compiling import compact_kernel, helper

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
_STEPS = _UNIT * _EDGES
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@helper
def _sfc64(a: _Word, b: _Word, c: _Word, count: _Word) -> tuple[_Word, _Word, _Word, _Word, _Word]:
    bits = a + b + count
    rotated = (c << _Word(24)) | (c >> _Word(40))
    return bits, b ^ (b >> _Word(11)), c + (c << _Word(3)), rotated + bits, count + _Word(1)


@helper
def _fraction(bits: _Word) -> float:
    return float(np.int64(bits >> _Word(11))) * _UNIT


@compact_kernel
def _fill_uniform(states: Array, rows: Array, out: Array) -> None:
    for place in range(len(rows)):
        row = rows[place]
        a, b, c, count = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        for column in range(out.shape[1]):
            bits, a, b, c, count = _sfc64(a, b, c, count)
            out[place, column] = _fraction(bits)
        states[row, 0], states[row, 1], states[row, 2], states[row, 3] = a, b, c, count


@helper
def _outside_core(state: Array, x: float, layer: np.int64) -> float:
    """Settle a draw that fell in a layer's ragged edge or in the tail. NaN rejects it."""
    bits, state[0], state[1], state[2], state[3] = _sfc64(state[0], state[1], state[2], state[3])
    if layer:
        height = _HEIGHTS[layer] + _fraction(bits) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        return x if height < math.exp(-0.5 * x * x) else np.nan
    while True:
        excess = -math.log1p(-_fraction(bits)) / _TAIL_START
        bits, state[0], state[1], state[2], state[3] = _sfc64(
            state[0], state[1], state[2], state[3]
        )
        if -2 * math.log1p(-_fraction(bits)) > excess * excess:
            return math.copysign(_TAIL_START + excess, x)
        bits, state[0], state[1], state[2], state[3] = _sfc64(
            state[0], state[1], state[2], state[3]
        )


@compact_kernel
def _add_normal(states: Array, rows: Array, scale: float, out: Array) -> None:
    count = _Word(out.shape[1])
    for place in range(len(rows)):
        state, target, filled = states[rows[place]], out[place], _Word(0)
        while filled < count:
            # 99% of draws lie in a layer's core. This loop calls nothing, and stays in registers.
            a, b, c, counter = state[0], state[1], state[2], state[3]
            x, layer = 0.0, _Word(0)
            while filled < count:
                bits, a, b, c, counter = _sfc64(a, b, c, counter)
                layer = bits & _Word(_LAYERS - 1)
                x = float(np.int64(bits) >> 10) * _STEPS[layer]  # signed, which saves a branch
                if abs(x) >= _EDGES[layer + _Word(1)]:
                    break
                target[filled] += scale * x
                filled += _Word(1)
            state[0], state[1], state[2], state[3] = a, b, c, counter
            if filled == count:
                break
            x = _outside_core(state, x, np.int64(layer))
            if not np.isnan(x):
                target[filled] += scale * x
                filled += _Word(1)


class Streams:
    """Like `numpy.random.Generator`, for draws whose first axis is the replicate.

    Args:
        states: (streams, 4), the states of SFC64 generators, which each draw advances in place.
        rows: (replicates,), the row of `states` that each replicate draws from.
    """

    def __init__(self, states: Array, rows: Array) -> None:
        self._states = states
        self._rows = rows

    @classmethod
    def from_seeds(cls, seeds: Sequence[np.random.SeedSequence | int]) -> "Streams":
        """One stream for each seed."""
        states = np.array([np.random.SFC64(seed).state["state"]["state"] for seed in seeds])
        return cls(states, np.arange(len(seeds)))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: Array) -> "Streams":
        """The streams of some replicates. Drawing from them leaves the others where they are."""
        return Streams(self._states, self._rows[rows])

    def standard_normal(self, size: tuple[int, ...]) -> Array:
        """Standard normal draws of the shape `size`, which is (replicates, ...)."""
        out = np.zeros(size)
        self.add_normal(out, 1.0)
        return out

    def add_normal(self, values: Array, scale: float) -> None:
        """`values += scale * standard_normal(values.shape)` in one pass, on a contiguous array."""
        _add_normal(self._states, self._rows, scale, self._by_row(values))

    def random(self, size: tuple[int, ...]) -> Array:
        """Uniform draws on [0, 1) of the shape `size`, which is (replicates, ...)."""
        out = np.empty(size)
        _fill_uniform(self._states, self._rows, self._by_row(out))
        return out

    def generators(self) -> Iterator[np.random.Generator]:
        """Each replicate's stream in turn, as NumPy's own. Be done with one before the next."""
        bits = np.random.SFC64(0)
        generator, blank = np.random.Generator(bits), bits.state
        for row in self._rows:
            blank["state"]["state"] = self._states[row]
            bits.state = blank
            yield generator
            self._states[row] = bits.state["state"]["state"]

    def _by_row(self, values: Array) -> Array:
        if len(values) != len(self._rows) or not values.flags.c_contiguous:
            raise ValueError(f"the first axis of {values.shape} must be the {len(self)} replicates")
        return values.reshape(len(values), math.prod(values.shape[1:]))


Random = Streams | np.random.Generator
