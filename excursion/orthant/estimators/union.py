"""Mixture importance sampling of a union: the probability that some variable exceeds its limit.

A path is conditioned to exceed at one variable, chosen in proportion to its risk, and weighted by
the inverse of its count of exceedances (Owen, Maximov and Chertkov 2019). The relative error stays
bounded however rare the event, and one batch of paths answers for every prefix of the variables.

The factor may leave out part of the variance. Given a path, each variable then exceeds with a
known probability, and their sum bounds the union's whatever their correlation: the estimate errs
upward, and is exact when nothing is left out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import compiled, inlined
from excursion.orthant.estimators import normal
from excursion.orthant.simd import lanes
from excursion.orthant.simd.streams import Stream, across_replicates, draw
from excursion.orthant.simd.vectors import LANES, ROWS, any_lane, fma, load, reals, store, where

# Columns of `Union.table`. The two parts of the variance are kept as standard deviations.
_LIMIT, _RISK, _RESIDUAL, _INDEPENDENT, _DENSITY = range(5)

# Risks below this are out of float32's reach; callers add them to the error.
LEAST_RISK = 1e-25

_LEAST_RESIDUAL = 1e-14  # a variance, whose root is a divisor
_NEAR = 8  # residual standard deviations from a limit, past which exceeding is lost in rounding
_NOISE_DIMENSION = 2**20  # of the stream, where the variables' own noise starts: past any rank

# Rough costs in flops.
_NORMAL_COST = 200
_TEST_COST = 20  # multiply-adds, for testing one variable against its limit
_KRIGING_COST = 400  # one column: its normal, and its move through the chosen value


@dataclass(frozen=True)
class Union:
    """Standard normal variables, as a factor, and the upper limits that they may exceed."""

    tiles: Array
    table: Array  # (size, 5)
    choice: Array  # cumulative probabilities: no conditioning, then each variable

    @classmethod
    def build(
        cls,
        tiles: Array,
        limits: Array,
        *,
        unconditioned: float,
        residual: Array | float = 0.0,
        independent: Array | float = 0.0,
        emphasis: Array | float = 1.0,
    ) -> "Union":
        """Set up the sampler.

        Parameters
        ----------
        tiles : array
            The factor, from `lanes.pack`.
        unconditioned : float
            The fraction of paths drawn with no conditioning, best near the union's probability.
        residual, independent : array or float
            The variance that the factor lacks: of unknown correlation, and independent.
        emphasis : array or float
            How much more often than its risk implies each variable is chosen.
        """
        risk = special.ndtr(-limits)
        density = np.where(risk > LEAST_RISK, emphasis, 0.0)
        density = density * (1 - unconditioned) / max(density @ risk, LEAST_RISK)
        table = np.empty((len(limits), 5), np.float32)
        table[:, _LIMIT], table[:, _RISK] = np.clip(limits, -normal.REACH, normal.REACH), risk
        table[:, _RESIDUAL] = np.sqrt(np.maximum(residual, _LEAST_RESIDUAL))
        table[:, _INDEPENDENT], table[:, _DENSITY] = np.sqrt(independent), density
        choice = np.cumsum(np.append(unconditioned, density * risk))
        table[:, _DENSITY] /= choice[-1]
        return cls(tiles, table, choice / choice[-1])

    @property
    def cost(self) -> float:
        """Flops for one path."""
        size, rank = len(self.table), self.tiles.shape[1]
        noisy = np.count_nonzero(self.table[:, _INDEPENDENT])
        return 2.0 * size * (rank + _TEST_COST) + _KRIGING_COST * rank + _NORMAL_COST * noisy

    def sums(self, stream: Stream, start: int, size: int, ends: Array) -> Array:
        """Sums over `size` paths, of shape (replicates, 2, ends), for the first `ends` variables.

        Index 0 estimates the upper bound and index 1 a lower bound, the likeliest exceedance.
        """

        def run(part: Stream) -> Array:
            out = np.zeros((len(part.seeds), 2, len(ends)))
            sample_paths(self.tiles, self.table, self.choice, part, start, size, ends, out)
            return out

        return across_replicates(run, stream, self.cost * size * len(stream.seeds))


@inlined
def _count_below(rising: Array, value: float) -> int:
    """As `np.searchsorted`, which takes a second to compile."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@compiled
def sample_paths(
    tiles: Array,
    table: Array,
    choice: Array,
    stream: Stream,
    start: int,
    size: int,
    ends: Array,
    out: Array,
) -> None:
    rank, n_bounds = tiles.shape[1], 2 * len(ends)
    z, chosen_rows = lanes.workspace(rank), lanes.workspace(rank)
    sums, chosen_table = lanes.workspace(ROWS), lanes.workspace(5)
    bounds, totals = lanes.workspace(n_bounds), lanes.workspace(n_bounds)
    chosen = np.zeros((1, LANES), np.uint32)
    for replicate in range(len(stream.seeds)):
        totals[:] = 0
        for path in range(start, start + size, LANES):
            # Each lane picks its variable, counted from 1; 0 means no conditioning.
            store(chosen, 0, draw(stream, replicate, path, 0))
            for lane in range(LANES):
                j = _count_below(choice, (chosen[0, lane] + 0.5) / 2**32) - 1
                chosen[0, lane] = j + 1
                j = max(j, 0)
                for k in range(5):
                    chosen_table[k, lane] = table[j, k]
                for k in range(rank):
                    chosen_rows[k, lane] = tiles[j // ROWS, k, j % ROWS]

            # A free path is kriged to pass through a value drawn beyond that variable's limit.
            independent = lanes.normals(draw(stream, replicate, path, rank + 2))
            residual_draw = lanes.normals(draw(stream, replicate, path, rank + 3))
            free = fma(
                independent,
                load(chosen_table, _INDEPENDENT),
                residual_draw * load(chosen_table, _RESIDUAL),
            )
            for k in range(rank):
                store(z, k, lanes.normals(draw(stream, replicate, path, k + 2)))
                free = fma(load(z, k), load(chosen_rows, k), free)
            u, rest = lanes.uniforms(draw(stream, replicate, path, 1))
            risk = load(chosen_table, _RISK)
            beyond = lanes.quantile(fma(rest, risk, 1.0 - risk), u * risk)
            move = where(load(chosen, 0) == 0, 0.0, beyond - free)
            independent = fma(move, load(chosen_table, _INDEPENDENT), independent)
            for k in range(rank):
                store(z, k, fma(move, load(chosen_rows, k), load(z, k)))

            count, likeliest, density, prefix = reals(0.0), reals(0.0), reals(choice[0]), 0
            for i in range(len(table)):
                if i % ROWS == 0:
                    lanes.multiply_tile(tiles, i // ROWS, z, rank, sums)
                gap = table[i, _LIMIT] - load(sums, i % ROWS)
                if table[i, _INDEPENDENT] > 0:
                    noise = lanes.normals(draw(stream, replicate, path, _NOISE_DIMENSION + i))
                    gap = (
                        gap
                        - where(load(chosen, 0) == i + 1, independent, noise)
                        * table[i, _INDEPENDENT]
                    )
                if any_lane(gap < _NEAR * table[i, _RESIDUAL]):
                    exceeds = lanes.tail(gap * (1 / table[i, _RESIDUAL]))
                    exceeds = where(gap < 0.0, 1.0 - exceeds, exceeds)
                    count, likeliest = count + exceeds, lanes.maximum(likeliest, exceeds)
                    density = fma(exceeds, table[i, _DENSITY], density)
                if prefix < len(ends) and i + 1 == ends[prefix]:
                    store(bounds, prefix, lanes.minimum(count, 1.0))
                    store(bounds, len(ends) + prefix, likeliest)
                    prefix += 1
            weight = 1.0 / density
            for prefix in range(n_bounds):
                store(totals, prefix, fma(load(bounds, prefix), weight, load(totals, prefix)))
        for prefix in range(n_bounds):
            for lane in range(LANES):
                out[replicate, prefix // len(ends), prefix % len(ends)] += totals[prefix, lane]
