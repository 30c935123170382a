"""GanMC's paths in the vector kernel: the active variables by rejection, then the others.

Both work on the draws z of a lower-triangular factor whose first `count` rows are active.
"""

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, compiled, thread_map
from excursion.orthant.box.standardize import Box
from excursion.orthant.estimators.sov import HUGE
from excursion.orthant.simd import lanes
from excursion.orthant.simd.streams import BATCH, Stream, draw, new_stream
from excursion.orthant.simd.vectors import LANES, ROWS, load, reals, store, where
from excursion.orthant.truncated import Sampler

_JOB_PATHS = 8 * BATCH  # enough to repay handing them to a thread
_MOST_PROPOSALS = 2**14  # at a time, to bound memory
_STEP_COST = 200.0  # flops for one variable's normal and its test


class Rows:
    """The rows of a factor from `first` on, and their limits."""

    def __init__(self, box: Box, matrix: Array, first: int) -> None:
        (size, rank), self._first = matrix.shape, first
        self._tiles = lanes.pack(matrix, np.arange(first, size))
        self._limits = np.clip([box.lower[first:], box.upper[first:]], -HUGE, HUGE).astype("f")
        self.cost = (2 * size - rank) * rank - first**2 + _STEP_COST * (size - first)  # of a path

    def exceeds(self, z: Array, m: int, rng: np.random.Generator, *, keep: bool = False) -> Array:
        """(n, m) indicators, from m paths for each row of z (n, at least `first`).

        To `keep` the draws that complete each path, in z, give it all their columns and m = 1.
        """
        stream, z = new_stream(rng, 1, quasi=False), np.ascontiguousarray(z, np.float32)
        out = np.empty(-(-len(z) * m // BATCH) * BATCH, np.float32)

        def run(part: slice) -> None:
            rows = self._tiles, self._limits, self._first
            _exceeds(*rows, z, m, keep, stream, part.start, out[part])

        thread_map(run, chunks(len(out), _JOB_PATHS))
        return out[: len(z) * m].reshape(len(z), m).astype(float)


class Rejection(Sampler):
    """Draws z of the active variables, whose box has probability `rate`."""

    def __init__(self, box: Box, matrix: Array, rate: float) -> None:
        self._rows, self._count, self._rate = Rows(box, matrix, 0), len(box), rate
        self.cost, self._tried, self._accepted = self._rows.cost / rate, 0, 0

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        parts, missing = [], size
        while missing > 0:
            z = np.empty(
                (min(int(missing / self._rate) + BATCH, _MOST_PROPOSALS), self._count), "f"
            )
            parts.append(z[self._rows.exceeds(z, 1, rng, keep=True)[:, 0] == 0])
            missing -= len(parts[-1])
            self._tried, self._accepted = self._tried + len(z), self._accepted + len(parts[-1])
            self.acceptance = self._accepted / self._tried
        return np.vstack(parts)[:size]


@compiled
def _exceeds(
    tiles: Array,
    limits: Array,
    first: int,
    given: Array,
    m: int,
    keep: bool,
    stream: Stream,
    start: int,
    out: Array,
) -> None:
    rank = tiles.shape[1]
    z, sums = lanes.workspace(rank), lanes.workspace(ROWS)
    for block in range(len(out) // LANES):
        path = start + block * LANES
        for k in range(first, rank):
            store(z, k, lanes.normals(draw(stream, 0, path, k)))
        for lane in range(min(LANES, len(given) * m - path)):
            outer = (path + lane) // m
            for k in range(first):
                z[k, lane] = given[outer, k]
            for k in range(first, rank if keep else 0):
                given[outer, k] = z[k, lane]
        broken = reals(0.0)
        for i in range(limits.shape[1]):
            if i % ROWS == 0:
                lanes.multiply_tile(tiles, i // ROWS, z, min(first + i + ROWS, rank), sums)
            x = load(sums, i % ROWS)
            broken = where(x < limits[0, i], 1.0, where(x > limits[1, i], 1.0, broken))
        store(out, block, broken)
