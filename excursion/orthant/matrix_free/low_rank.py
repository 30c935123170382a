"""Failure of a large field, drawn in full only where it comes near a limit.

A factor of low rank gives the field's broad shape. Given a draw of that, each variable has a known
risk of failing, and for most it is negligible: those risks are added to the error. The few
others are drawn from their exact conditional distribution, as in the paper's nested Monte Carlo.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from excursion._core.arguments import Array
from excursion._core.cholesky import Entries
from excursion.orthant.estimators.base import DOUBLE_COST, SINGLE_COST
from excursion.orthant.estimators.sov import HUGE
from excursion.orthant.estimators.union_numpy import MixtureProposal

_MOST_NEAR = 1500  # variables drawn exactly for one path, since their cost is a cube
_REACH = 7.0  # conditional standard deviations; the risk beyond is added at its bound
_LEAST_VARIANCE = 1e-12  # of what the factor lacks: less is rounding
_INNER = 16  # draws of the near variables, which share the cost of their factor
_INNER_UNCONDITIONED = 0.5  # the fraction of them that suits any probability
_SCAN_COST = 100  # flops in the time that NumPy takes to test one variable
_REACHED_COST = 1e4  # the same for the risk of one in reach
_ENTRY_COST = 1500  # the same for one entry of the near variables' matrix, with its factor
_DRAW_COST = 3e7  # the same for Python's part in one path


@dataclass(frozen=True)
class LowRankSampler:
    """Unit variables with correlations `entries`, of which `matrix` is a partial factor."""

    entries: Entries
    matrix: Array
    residual: Array
    neglect: float  # a path may leave out near variables with this fraction of its risk

    @cached_property
    def _root(self) -> Array:
        return self.matrix.astype(np.float32)

    @property
    def shape_cost(self) -> float:
        """Flops for the broad shape of one path."""
        variables, rank = self.matrix.shape
        return (SINGLE_COST / 2 * rank + _SCAN_COST) * variables + _DRAW_COST

    @cached_property
    def _std(self) -> Array:
        return np.sqrt(np.maximum(self.residual, _LEAST_VARIANCE))

    def _risks(
        self, proposal: MixtureProposal, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, ...]]:
        """For each of `size` paths: the variables in reach, their limits and their risks."""
        z, conditioning = proposal.factor_draws(self._root, size, rng)
        limits, reach = (
            np.array([proposal.lower, proposal.upper]),
            _REACH * np.outer([1, -1], self._std),
        )
        safe_zone = (limits + reach).clip(-HUGE, HUGE).astype(np.float32)
        for x, radius in zip(z @ self._root.T, conditioning.radius, strict=True):
            low, high = safe_zone if radius == 1 else limits * radius + reach
            near = np.flatnonzero((x < low) | (x > high))
            ends = (limits[:, near] * radius - x[near]) / self._std[near]
            yield near, ends, special.ndtr(ends[0]) + special.ndtr(-ends[1])

    def _choose(self, risk: Array) -> tuple[Array, float]:
        """The variables to draw, and the most that leaving out the others can miss."""
        total, worst = min(risk.sum(), 1), risk.max(initial=0)
        if total - worst <= self.neglect * total:
            return np.empty(0, int), total - worst
        order = np.argsort(risk)
        summed = np.cumsum(risk[order])
        count = int(np.searchsorted(summed, self.neglect * total))
        return order[count:], summed[count - 1] if count else 0.0

    def near_cost(self, proposal: MixtureProposal, size: int, rng: np.random.Generator) -> float:
        """Flops for the near variables of one path, from `size`; infinite if one has too many."""
        total = 0.0
        for _, _, risk in self._risks(proposal, size, rng):
            if (count := len(self._choose(risk)[0])) > _MOST_NEAR:
                return np.inf
            total += count**2 * (DOUBLE_COST / 2 * self.matrix.shape[1] + _ENTRY_COST)
            total += _REACHED_COST * len(risk)
        return total / size

    def _failure(self, near: Array, ends: Array, rng: np.random.Generator) -> float:
        """An unbiased estimate of the probability that one of the `near` variables fails."""
        known, std = self.matrix[near], self._std[near]
        rest = self.entries(near, near)
        rest -= known @ known.T
        np.fill_diagonal(rest, std**2)
        root, order, rank, _ = linalg.lapack.dpstrf(rest, tol=_LEAST_VARIANCE / 2, lower=True)
        root = (np.tril(root[:, :rank]) / std[order - 1, None]).astype(np.float32)
        inner = MixtureProposal(
            ends[0, order - 1], ends[1, order - 1], np.inf, _INNER_UNCONDITIONED
        )
        return inner.sample_failures(root, _INNER, rng).mean()

    def draw(self, proposal: MixtureProposal, size: int, rng: np.random.Generator) -> Array:
        """(2, size): weighted failures, and bounds on what they miss."""
        out = np.empty((2, size))
        for k, (near, ends, risk) in enumerate(self._risks(proposal, size, rng)):
            chosen, missed = self._choose(risk)
            out_of_reach = 2 * special.ndtr(-_REACH) * len(self.matrix)
            missed += risk[chosen[:-_MOST_NEAR]].sum() + out_of_reach
            chosen, failure = chosen[-_MOST_NEAR:], risk.max(initial=0)
            missed = min(missed, 1 - failure)
            if len(chosen):
                failure = self._failure(near[chosen], ends[:, chosen], rng)
            out[:, k] = np.multiply([failure, missed], proposal.weight(risk.sum()))
        return out
