"""Random words addressed by (replicate, path, dimension), so no result depends on the threads.

The leading dimensions are Sobol' points under a hashed nested scrambling (Burley 2020); the
others are hashes of the path's number. Replicates are independent, and give the standard error.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, compiled, inlined, thread_map
from excursion.orthant.simd.lanes import Lanes
from excursion.orthant.simd.vectors import LANES, load, reverse_bits, store, words

# Paths come in multiples of BATCH, whatever the vector width of the machine.
BATCH = 64
_SOBOL_DIMENSIONS = 256  # later variables matter too little to gain from them
_SOBOL_BITS = 16  # each bit costs a step in every draw
_LANE_BITS = LANES.bit_length() - 1
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint32)

_THREAD_WORK = 1e8  # flops, below which handing work to threads costs more than it saves
_SPLIT_WORK = 2e9  # above it, many small jobs are worth their overhead
_JOB_REPLICATES = 2  # in each of those


class Stream(NamedTuple):
    """What compiled code needs to make the words. The tables hold their bits reversed."""

    seeds: Array  # (replicates,)
    directions: Array  # (dimensions, bits) Sobol' direction numbers
    lanes: Array  # (dimensions, LANES) the first Sobol' points


@cache
def _tables(dimensions: int) -> tuple[Array, Array]:
    # Joe and Kuo's direction numbers. Loading scipy.stats for them would take half a second.
    directions = np.load(Path(__file__).with_name("sobol.npy"))[:dimensions].astype(np.uint32)
    lanes = np.zeros((dimensions, LANES), np.uint32)
    for bit in range(_LANE_BITS):
        lanes ^= directions[:, bit, None] * (_LANE_NUMBERS >> bit & 1)
    return directions, lanes


def new_stream(rng: np.random.Generator, replicates: int, *, quasi: bool = True) -> Stream:
    """Independent replicates of quasi-random or, if not `quasi`, pseudo-random words."""
    seeds = rng.integers(0, 2**64, replicates, dtype=np.uint64)
    return Stream(seeds, *_tables(_SOBOL_DIMENSIONS if quasi else 0))


@inlined
def _mix(state: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def _hash(x: Lanes) -> Lanes:
    x = (x ^ (x >> 16)) * 0x7FEB352D
    x = (x ^ (x >> 15)) * 0x846CA68B
    return x ^ (x >> 16)


@inlined
def draw(stream: Stream, replicate: int, path: int, dimension: int) -> Lanes:
    """The words of paths `path` to `path + LANES` in one dimension."""
    # A sequence that is used up is scrambled afresh.
    address = np.uint64((path >> _SOBOL_BITS << 32) + dimension + 1)
    key = _mix(stream.seeds[replicate] + address * np.uint64(0x9E3779B97F4A7C15))
    low, high = np.uint32(key), np.uint32(key >> np.uint64(32))
    if dimension >= len(stream.directions):
        return _hash(_hash((load(_LANE_NUMBERS, 0) + path) ^ low) + high)
    offset = np.uint32(0)
    for bit in range(_LANE_BITS, _SOBOL_BITS):
        offset ^= stream.directions[dimension, bit] * np.uint32(path >> bit & 1)
    x = load(stream.lanes, dimension) ^ words(offset)
    # Each step changes a bit only by the bits below it, which is what nesting requires.
    x = x ^ (x * 0x3D20ADEA)
    x = (x + low) * (high | 1)
    x = x ^ (x * 0x05526C56)
    x = x ^ (x * 0x53A22864)
    return reverse_bits(x) ^ np.uint32(_mix(key))


@compiled
def _fill(stream: Stream, start: int, out: Array) -> None:
    row = 0
    for dimension in range(out.shape[0]):
        for replicate in range(out.shape[1]):
            for path in range(start, start + out.shape[2], LANES):
                store(out, row, draw(stream, replicate, path, dimension))
                row += 1


def uniform_block(stream: Stream, start: int, size: int, dimensions: int) -> Array:
    """The same words as float64 uniforms, of shape (dimensions, replicates * size)."""
    out = np.empty((dimensions, len(stream.seeds), size), np.uint32)
    _fill(stream, start, out)
    return (out.reshape(dimensions, -1) + 0.5) / 2**32


def across_replicates(function: Callable[[Stream], Array], stream: Stream, work: float) -> Array:
    """Stack `function` over parts of the stream, on all cores if `work` (flops) repays that."""
    if work < _THREAD_WORK:
        return function(stream)
    count = len(stream.seeds)
    parts = chunks(count, _JOB_REPLICATES if work > _SPLIT_WORK else count // 2)
    return np.vstack(thread_map(function, [stream._replace(seeds=stream.seeds[p]) for p in parts]))
