"""Mixture importance sampling of a union (Owen, Maximov and Chertkov 2019), on NumPy arrays.

A draw is unconditioned with probability u. Otherwise it is conditioned to break one limit, chosen
in proportion to its risk. A draw that breaks S limits has the weight

    1 / (u + (1 − u) S / Σ risk).

`union` is the compiled form. Here the variables may also be Student's t.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, thread_map
from excursion.orthant.box import student
from excursion.orthant.estimators.base import REPLICATES, SINGLE_COST, LogEstimate, Replicates, log
from excursion.orthant.estimators.union import LEAST_RISK

FLOAT32_ERROR = 1e-5  # float32's fraction of the probability of failure
_LARGEST_DRAW = 1e150  # a heavy tail's draw, short of where its square overflows
_ENTRIES = 2**23  # variables times draws at a time, to bound memory
_LEAST_DRAWS = 16  # at a time, so that a matrix product is worth its reading
VARIABLE_COST = 1000.0  # flops in the time that NumPy takes to draw a normal and test a limit


class Conditioning(NamedTuple):
    """For each draw: the variable that fails (or -1), its Gaussian value, and the radius."""

    chosen: Array
    value: Array
    radius: Array


class MixtureProposal:
    """For standardised limits. `unconditioned` is u, best near the probability of failure."""

    def __init__(self, lower: Array, upper: Array, df: float, unconditioned: float) -> None:
        self.lower, self.upper, self._df, self._unconditioned = lower, upper, df, unconditioned
        self._tail_risks = student.cdf(np.append(lower, -upper), df)
        self.risk = self._tail_risks.reshape(2, -1).sum(axis=0)
        self._cumulative_risk = np.cumsum(self._tail_risks)

    def draw(self, size: int, rng: np.random.Generator) -> Conditioning:
        strata = (np.arange(size) + rng.random(size)) / size
        conditioned = np.flatnonzero(strata > self._unconditioned)
        levels = (
            (strata[conditioned] - self._unconditioned)
            / (1 - self._unconditioned or 1)
            * self._cumulative_risk[-1]
        )
        side = np.searchsorted(self._cumulative_risk[:-1], levels)
        tail = self._tail_risks[side] * (1 - rng.random(len(side)))
        x = special.ndtri(tail) if self._df == math.inf else special.stdtrit(self._df, tail)
        x = np.clip(x, -_LARGEST_DRAW, _LARGEST_DRAW) * np.where(side < len(self.risk), 1, -1)
        radius = student.radii(self._df, size, rng)
        conditioning = Conditioning(chosen=np.full(size, -1), value=np.zeros(size), radius=radius)
        conditioning.radius[conditioned] = student.radii(self._df, len(x), rng, x**2, 1)
        conditioning.chosen[conditioned] = side % len(self.risk)
        conditioning.value[conditioned] = x * conditioning.radius[conditioned]
        return conditioning

    def weight(self, count: Array) -> Array:
        """Of a draw that breaks `count` limits, or is expected to."""
        return 1 / (
            self._unconditioned + (1 - self._unconditioned) * count / self._cumulative_risk[-1]
        )

    def failures(self, x: Array, conditioning: Conditioning) -> Array:
        """The weighted failures among the Gaussian draws `x` (size, variables)."""
        if self._df < math.inf:
            x = x / conditioning.radius[:, None]
        broken, conditioned = (
            (x > self.upper) | (x < self.lower),
            np.flatnonzero(conditioning.chosen >= 0),
        )
        broken[conditioned, conditioning.chosen[conditioned]] = True  # whatever rounding says
        count = np.count_nonzero(broken, axis=1)
        return np.where(count > 0, self.weight(count), 0.0)

    def factor_draws(
        self, root: Array, size: int, rng: np.random.Generator
    ) -> tuple[Array, Conditioning]:
        """Draws z (size, rank), where the variables are root @ z plus what that lacks."""
        conditioning = self.draw(size, rng)
        z = rng.standard_normal((size, root.shape[1]), np.float32)
        rows = root[conditioning.chosen]
        lacking = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", rows, rows), 0))
        free = np.einsum("ij,ij->i", rows, z) + lacking * rng.standard_normal(size)
        # Kriging moves a free draw so that its chosen variable takes the value beyond the limit.
        move = np.where(conditioning.chosen >= 0, conditioning.value - free, 0.0)
        z += rows * move.astype(np.float32)[:, None]
        return z, conditioning

    def sample_failures(self, root: Array, size: int, rng: np.random.Generator) -> Array:
        """Weighted failures, for a float32 root that lacks nothing."""
        z, conditioning = self.factor_draws(root, size, rng)
        return self.failures(z @ root.T, conditioning)


def complement(risk: Array, log_failure: float, log_error: float, n: int) -> LogEstimate:
    """The probability of a box, from `n` weighted draws of its failure."""
    failure = min(max(math.exp(log_failure), float(risk.max())), float(risk.sum()), 1)
    # Joint exceedances may be too rare to have been seen.
    error = math.hypot(
        math.exp(log_error), failure / n, FLOAT32_ERROR * failure, len(risk) * LEAST_RISK
    )
    return LogEstimate(math.log1p(-failure) if failure < 1 else -math.inf, log(error), n)


def batches(
    draw: Callable[[int, np.random.Generator], Array],
    proposal: MixtureProposal,
    size: int,
    rng: np.random.Generator,
) -> Array:
    """For each replicate, the sum of `draw(n, rng)` along its last axis, over `size` draws."""
    parts = chunks(size, max(_ENTRIES // len(proposal.risk), _LEAST_DRAWS))

    def run(stream: np.random.Generator) -> Array:
        return np.sum([draw(part.stop - part.start, stream).sum(axis=-1) for part in parts], axis=0)

    return np.array(thread_map(run, rng.spawn(REPLICATES)))


def exceedances(proposal: MixtureProposal, matrix: Array, rng: np.random.Generator) -> Replicates:
    """Start estimating a box's probability from its whole factor."""
    root = matrix.astype(np.float32)

    def sample(start: int, size: int) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(
                batches(
                    lambda n, stream: proposal.sample_failures(root, n, stream), proposal, size, rng
                )
            )

    cost = SINGLE_COST * root.size + VARIABLE_COST * len(root) + student.COST
    return Replicates(sample, lambda *found: complement(proposal.risk, *found), cost)
