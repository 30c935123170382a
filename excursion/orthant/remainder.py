"""Whether the other variables break their limits, given draws of the active ones."""

import numpy as np

from excursion._inputs import Array
from excursion._parallel import chunks, compiled, thread_map
from excursion.orthant.vector import lanes
from excursion.orthant.vector.simd import LANES, ROWS, load, reals, store, where
from excursion.orthant.vector.streams import BATCH, Stream, draw, new_stream
from excursion.orthant.walk import HUGE

_JOB_PATHS = 8 * BATCH  # enough to repay handing them to a thread
_STEP_COST = 200.0  # flops for one variable's normal and its test


class Remainder:
    """The rows past `count` of a lower-triangular factor, and their limits."""

    def __init__(self, matrix: Array, lower: Array, upper: Array, count: int) -> None:
        size, rank = matrix.shape
        self._tiles = lanes.pack(matrix, np.arange(count, size))
        self._limits = np.clip([lower[count:], upper[count:]], -HUGE, HUGE).astype(np.float32)
        self.cost = (2 * size - rank) * rank - count**2 + _STEP_COST * (size - count)  # of a path

    def exceeds(self, z: Array, m: int, rng: np.random.Generator) -> Array:
        """(n, m) indicators: m inner paths for each of the active variables' draws z (n, count)."""
        stream, z = new_stream(rng, 1, quasi=False), np.ascontiguousarray(z, np.float32)
        out = np.empty(-(-len(z) * m // BATCH) * BATCH, np.float32)

        def run(part: slice) -> None:
            _exceeds(self._tiles, self._limits, z, m, stream, part.start, out[part])

        thread_map(run, chunks(len(out), _JOB_PATHS))
        return out[: len(z) * m].reshape(len(z), m).astype(float)


@compiled
def _exceeds(
    tiles: Array, limits: Array, given: Array, m: int, stream: Stream, start: int, out: Array
) -> None:
    rank, count = tiles.shape[1], given.shape[1]
    z, sums = lanes.workspace(rank), lanes.workspace(ROWS)
    for block in range(len(out) // LANES):
        path = start + block * LANES
        for lane in range(LANES):
            outer = min((path + lane) // m, len(given) - 1)
            for k in range(count):
                z[k, lane] = given[outer, k]
        for k in range(count, rank):
            store(z, k, lanes.normals(draw(stream, 0, path, k)))
        broken = reals(0.0)
        for i in range(limits.shape[1]):
            if i % ROWS == 0:
                lanes.multiply_tile(tiles, i // ROWS, z, min(count + i + ROWS, rank), sums)
            x = load(sums, i % ROWS)
            broken = where(x < limits[0, i], 1.0, where(x > limits[1, i], 1.0, broken))
        store(out, block, broken)
