"""Draws aimed at breaking a limit, for samplers that work on whole arrays.

As in `union.py`, a draw is conditioned to break one limit, chosen in proportion to its risk, and
weighted by the inverse of the number that it breaks. Here the variables may also be Student's t.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, thread_map
from excursion.orthant.estimators import student
from excursion.orthant.estimators.base import REPLICATES, SINGLE_COST, LogEstimate, Replicates, log
from excursion.orthant.estimators.union import LEAST_RISK

ROUNDING = 1e-5  # float32's share of the probability of failure
_FAR = 1e150  # a heavy tail's draw, short of where its square overflows
_ENTRIES = 2**23  # variables times draws at a time, to bound memory
_LEAST_DRAWS = 16  # at a time, so that a matrix product is worth its reading
VARIABLE_COST = 1000.0  # flops in the time that NumPy takes to draw a normal and test a limit


class Shots(NamedTuple):
    """For each draw: the variable that fails (or -1), its Gaussian value, and the radius."""

    chosen: Array
    value: Array
    radius: Array


class Aim:
    """Standardised limits, and the share of `plain` draws: best near the chance of failure."""

    def __init__(self, lower: Array, upper: Array, df: float, plain: float) -> None:
        self.lower, self.upper, self._df, self._plain = lower, upper, df, plain
        self._sides = student.cdf(np.append(lower, -upper), df)
        self.risk = self._sides.reshape(2, -1).sum(axis=0)
        self._summed = np.cumsum(self._sides)

    def draw(self, size: int, rng: np.random.Generator) -> Shots:
        strata = (np.arange(size) + rng.random(size)) / size
        aimed = np.flatnonzero(strata > self._plain)
        marks = (strata[aimed] - self._plain) / (1 - self._plain or 1) * self._summed[-1]
        side = np.searchsorted(self._summed[:-1], marks)
        tail = self._sides[side] * (1 - rng.random(len(side)))
        x = special.ndtri(tail) if self._df == math.inf else special.stdtrit(self._df, tail)
        x = np.clip(x, -_FAR, _FAR) * np.where(side < len(self.risk), 1, -1)
        shots = Shots(np.full(size, -1), np.zeros(size), student.radii(self._df, size, rng))
        shots.radius[aimed] = student.radii(self._df, len(x), rng, x**2, 1)
        shots.chosen[aimed], shots.value[aimed] = side % len(self.risk), x * shots.radius[aimed]
        return shots

    def weight(self, count: Array) -> Array:
        """Of a draw that breaks `count` limits, or is expected to."""
        return 1 / (self._plain + (1 - self._plain) * count / self._summed[-1])

    def failures(self, x: Array, shots: Shots) -> Array:
        """The weighted failures among Gaussian draws `x` (size, variables) made for `shots`."""
        if self._df < math.inf:
            x = x / shots.radius[:, None]
        broken, aimed = (x > self.upper) | (x < self.lower), np.flatnonzero(shots.chosen >= 0)
        broken[aimed, shots.chosen[aimed]] = True  # whatever rounding says
        count = np.count_nonzero(broken, axis=1)
        return (count > 0) * self.weight(count)

    def through(self, root: Array, size: int, rng: np.random.Generator) -> tuple[Array, Shots]:
        """Aimed draws z (size, rank), where the variables are root @ z plus what that lacks."""
        shots = self.draw(size, rng)
        z = rng.standard_normal((size, root.shape[1]), np.float32)
        rows = root[shots.chosen]
        lacking = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", rows, rows), 0))
        free = np.einsum("ij,ij->i", rows, z) + lacking * rng.standard_normal(size)
        z += rows * ((shots.value - free) * (shots.chosen >= 0)).astype(np.float32)[:, None]
        return z, shots

    def exactly(self, root: Array, size: int, rng: np.random.Generator) -> Array:
        """Weighted failures, for a float32 root that lacks nothing."""
        z, shots = self.through(root, size, rng)
        return self.failures(z @ root.T, shots)


def complement(risk: Array, log_failure: float, log_error: float, n: int) -> LogEstimate:
    """The probability of a box, from `n` weighted draws of its failure."""
    failure = min(max(math.exp(log_failure), float(risk.max())), float(risk.sum()), 1)
    # Joint exceedances may be too rare to have been seen.
    error = math.hypot(math.exp(log_error), failure / n, ROUNDING * failure, len(risk) * LEAST_RISK)
    return LogEstimate(math.log1p(-failure) if failure < 1 else -math.inf, log(error), n)


def batches(
    draw: Callable[[int, np.random.Generator], Array], aim: Aim, size: int, rng: np.random.Generator
) -> Array:
    """For each replicate, the sum of `draw(n, rng)` along its last axis, over `size` draws."""
    parts = chunks(size, max(_ENTRIES // len(aim.risk), _LEAST_DRAWS))

    def run(own: np.random.Generator) -> Array:
        return np.sum([draw(part.stop - part.start, own).sum(axis=-1) for part in parts], axis=0)

    return np.array(thread_map(run, rng.spawn(REPLICATES)))


def exceedances(aim: Aim, matrix: Array, rng: np.random.Generator) -> Replicates:
    """Start estimating a box's probability from its whole factor."""
    root = matrix.astype(np.float32)

    def sample(start: int, size: int) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(batches(lambda n, own: aim.exactly(root, n, own), aim, size, rng))

    cost = SINGLE_COST * root.size + VARIABLE_COST * len(root) + student.COST
    return Replicates(sample, lambda *found: complement(aim.risk, *found), cost)
