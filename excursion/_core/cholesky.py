"""A blocked, pivoted Cholesky factor that reads the matrix a few columns at a time.

    C[order][:, order] ≈ L Lᵀ + diag(residual)      (Harbrecht, Peters and Schneider 2012)

Each round picks pivots greedily inside a small pool of candidates, then computes their columns for
all other rows with matrix products. That keeps nearly all of a greedy order's quality at the speed
of BLAS, and works on singular matrices and on ones too large to form.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, compiled, thread_map

# The orders: as given, by weighted residual variance, or least likely variable first (Genz).
GIVEN, VARIANCE, GENZ = range(3)

Entries = Callable[[Array, Array], Array]

_STABILITY = 1e-3  # much smaller pivots would magnify rounding error
_NEGLIGIBLE = 1e-12  # the rounding error that subtraction leaves in a unit variance

# Genz's scores only order the variables, so rough ones will do where Φ fails.
_UNDERFLOW_Z = 30  # standard deviations, short of where Φ underflows
_CANCELLED = 1e-9  # a mass below this fraction of Φ has lost most of its digits
_NARROW_SCORE = 30  # stands for -log width of such an interval
_TIE_BREAK = 1e-30  # orders variables that are all but certain to hold

# The pivots of one round. The first pivots need the most care, and the later ones speed.
_MIN_BLOCK = 24
_MAX_BLOCK = 128
_RANK_PER_PIVOT = 4  # between those bounds, a round adds a quarter of the rank so far
_LAST_BLOCK_FACTOR = 1.5  # a last few pivots are not worth a round of their own

# The candidates of one round, enough that its last pivot still has a choice.
_MIN_POOL = 128
_POOL_PER_PIVOT = 2
_POOL_PER_BEST = 8  # by variance the best are neighbours, so they fill only an eighth of a pool

# The rows in one thread's job.
_MIN_ROWS = 512  # repays the hand-over
_MAX_ROWS = 4096  # bounds the memory
_JOBS = 4  # evens out the threads' loads

# The columns of the table that describes each variable, given the pivots so far.
_RESIDUAL, _WEIGHT, _LOWER, _UPPER = range(4)


@dataclass(frozen=True)
class Factor:
    """`matrix @ matrix.T + diag(residual)` matches the variables `order`, pivots first."""

    order: Array
    matrix: Array  # (size, rank), lower triangular
    residual: Array

    @property
    def rank(self) -> int:
        return self.matrix.shape[1]


@compiled
def _interval(lower: float, upper: float) -> tuple[float, float]:
    """How unlikely an interval is (-log mass, roughly in the far tail), and Z's mean in it."""
    sign = 1.0
    if lower > -upper:
        lower, upper = -upper, -lower
        sign = -1.0
    if upper < -_UNDERFLOW_Z:
        return upper * upper / 2, sign * upper
    below = math.erfc(-lower / 2**0.5) / 2
    above = math.erfc(upper / 2**0.5) / 2
    mass = math.erfc(-upper / 2**0.5) / 2 - below
    if mass < _CANCELLED * below or mass <= 0:
        return _NARROW_SCORE + upper * upper / 2, sign * upper
    mean = (math.exp(-lower * lower / 2) - math.exp(-upper * upper / 2)) / (2.506628274631 * mass)
    log_mass = math.log1p(-below - above) if mass > 0.5 else math.log(mass)
    return -log_mass, sign * mean


@compiled
def _scores(rule: int, state: Array, floor: float) -> Array:
    """Rank rows of (residual, weight, lower, upper). Rows too small to pivot on get -1."""
    scores = np.full(len(state), -1.0)
    for i in range(len(state)):
        residual = state[i, _RESIDUAL]
        if residual < floor:
            continue
        if rule == GENZ:
            std = math.sqrt(residual)
            surprise = _interval(state[i, _LOWER] / std, state[i, _UPPER] / std)[0]
            scores[i] = surprise + _TIE_BREAK * residual
        else:
            scores[i] = state[i, _WEIGHT] * (residual if rule == VARIANCE else 1.0)
    return scores


@compiled
def _pick(
    rule: int, state: Array, pool: Array, floor: float, max_pivots: int
) -> tuple[Array, Array, Array]:
    """Greedy pivots in a pool: their places, their triangular factor and their expected draws."""
    size = len(pool)
    columns = np.zeros((max_pivots, size))
    chosen = np.zeros(max_pivots, np.int64)
    expected = np.zeros(max_pivots)
    count = 0
    while count < max_pivots:
        scores = _scores(rule, state, floor)
        best = np.argmax(scores)
        if scores[best] < 0:
            break
        std = math.sqrt(state[best, _RESIDUAL])
        column = columns[count]
        for i in range(size):
            column[i] = pool[best, i] / std
        column[best] = std
        for k in range(count):
            earlier = columns[k]
            coefficient = earlier[best] / std
            for i in range(size):
                column[i] -= coefficient * earlier[i]
        column[best] = std
        if rule == GENZ:
            expected[count] = _interval(state[best, _LOWER] / std, state[best, _UPPER] / std)[1]
        for i in range(size):
            state[i, _RESIDUAL] -= column[i] ** 2
            state[i, _LOWER] -= column[i] * expected[count]
            state[i, _UPPER] -= column[i] * expected[count]
        state[best, _RESIDUAL] = 0.0
        chosen[count] = best
        count += 1
    corner = np.zeros((count, count))
    for row in range(count):
        for k in range(row + 1):
            corner[row, k] = columns[k, chosen[row]]
    return chosen[:count], corner, expected[:count]


def _pool(rule: int, scores: Array, size: int) -> Array:
    """The best candidates and, since those tend to be neighbours, a spread of good ones."""
    eligible = np.flatnonzero(scores >= 0)
    if len(eligible) <= size:
        return eligible
    n_best = size // _POOL_PER_BEST if rule == VARIANCE else size
    best = np.argpartition(-scores, n_best)[:n_best]
    total = np.cumsum(np.maximum(scores, 0))
    levels = np.linspace(0, total[-1], size - n_best + 2)[1:-1]
    return np.union1d(best, np.searchsorted(total, levels))


def rounds(
    entries: Entries,
    size: int,
    rule: int,
    *,
    weights: Array | None = None,
    limits: tuple[Array, Array] | None = None,
    variance: Array | None = None,
    max_rank: int | None = None,
    stability: float = _STABILITY,
    negligible: float = _NEGLIGIBLE,
) -> Iterator[Factor]:
    """Ever longer factors of a matrix whose diagonal is at most one. Each overwrites the last.

    Parameters
    ----------
    entries : callable
        `entries(rows, columns)` returns that block, for index arrays.
    rule : GIVEN, VARIANCE or GENZ
        GIVEN follows decreasing `weights`, VARIANCE scales by them, and GENZ needs `limits`.
    stability : float
        No pivot is smaller than this fraction of the largest residual variance.
    negligible : float
        A residual variance below this is rounding error.
    """
    max_rank = size if max_rank is None else min(max_rank, size)
    order = np.arange(size)
    matrix = np.zeros((size, max_rank))
    state = np.ones((size, 4))
    for column, values in enumerate((variance, weights, *(limits or ()))):
        if values is not None:
            state[:, column] = values

    def eliminate(rank: int, inverse: Array, expected: Array, rows: slice) -> None:
        new = slice(rank, rank + len(inverse))
        block = entries(order[rows], order[new]) - matrix[rows, :rank] @ matrix[new, :rank].T
        block = block @ inverse.T
        matrix[rows, new] = block
        state[rows, _RESIDUAL] -= np.einsum("ij,ij->i", block, block)
        state[rows, _LOWER:] -= (block @ expected)[:, None]

    rank = 0
    yield Factor(order, matrix[:, :0], state[:, _RESIDUAL].copy())
    while rank < max_rank:
        floor = max(negligible, stability * state[rank:, _RESIDUAL].max())
        block_size = min(max(_MIN_BLOCK, rank // _RANK_PER_PIVOT), _MAX_BLOCK)
        n_candidates = max(_POOL_PER_PIVOT * block_size, _MIN_POOL)
        pool = rank + _pool(rule, _scores(rule, state[rank:], floor), n_candidates)
        if not len(pool):
            break
        known = matrix[pool, :rank]
        inside = entries(order[pool], order[pool]) - known @ known.T
        max_pivots = max_rank - rank
        if size > _MIN_POOL and max_pivots > _LAST_BLOCK_FACTOR * block_size:
            max_pivots = block_size
        chosen, corner, expected = _pick(rule, state[pool], inside, floor, max_pivots)
        chosen = pool[chosen]
        end = rank + len(chosen)

        # The pivots move to the front, and the rows that were there take their places.
        front = np.arange(rank, end)
        evicted = np.ones(len(front), bool)
        evicted[chosen[chosen < end] - rank] = False
        source = np.concatenate([chosen, front[evicted]])
        target = np.concatenate([front, chosen[chosen >= end]])
        for array in (order, state, matrix[:, :rank]):
            array[target] = array[source]
        matrix[rank:end, rank:end] = corner
        state[rank:end, _RESIDUAL] = 0

        if end < size:
            length = min(_MAX_ROWS, max(_MIN_ROWS, math.ceil((size - end) / _JOBS)))
            parts = [slice(end + s.start, end + s.stop) for s in chunks(size - end, length)]
            thread_map(partial(eliminate, rank, np.linalg.inv(corner), expected), parts)
        rank = end
        yield Factor(order, matrix[:, :rank], state[:, _RESIDUAL].copy())


def factorize(
    entries: Entries,
    size: int,
    rule: int,
    *,
    enough: Callable[[Array, Array], bool] | None = None,
    **options: Any,
) -> Factor:
    """The last of the `rounds`, or the first whose remainder is `enough(index, residual)`."""
    for factor in rounds(entries, size, rule, **options):
        rest = slice(factor.rank, None)
        if enough and factor.rank < size and enough(factor.order[rest], factor.residual[rest]):
            break
    return factor
