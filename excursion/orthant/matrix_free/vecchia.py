"""Failure of a large field that is too rough for any factor of low rank.

What the factor lacks is then of short range. It is drawn a block of close points at a time, given
only the nearest points drawn before (Vecchia's approximation). Every path is drawn twice from the
same numbers, the second time with a quarter of the neighbours, and the difference is added to the
error.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, spatial

from excursion._core.arguments import Array
from excursion._core.cholesky import Entries
from excursion._core.parallel import thread_map
from excursion.orthant.estimators.base import SINGLE_COST
from excursion.orthant.estimators.union_numpy import VARIABLE_COST, MixtureProposal

_BLOCK = 64  # points: enough for matrix products to outweigh Python
_SOUGHT = 48  # neighbours of each point, among which the earlier ones are candidates
_MOST_NEIGHBOURS = 192  # of a block: their factor costs a cube
_COARSE_PARTS = 4  # the second draw, which measures the bias, has this many times fewer
_JITTER = 1e-7  # keeps close neighbours from giving weights that float32 cannot carry
_LEAST_ENTRY = 1e-12  # smaller ones change no sum, and their products would be subnormal


class _Step(NamedTuple):
    """The block's values are `weights @ x[given] + root @ noise`."""

    given: Array
    weights: Array
    root: Array


def _blocks(node: Any) -> list[Array]:
    """The leaves in order, so that each lies beside those before it."""
    if node.lesser is None:  # a leaf of repeated points may be of any size
        return np.array_split(node.indices, -(-len(node.indices) // _BLOCK))
    return _blocks(node.lesser) + _blocks(node.greater)


def _single(matrix: Array) -> Array:
    return np.where(np.abs(matrix) > _LEAST_ENTRY, matrix, 0).astype(np.float32)


class VecchiaSampler:
    """Unit variables at `places` with correlations `entries`, and a partial factor of those."""

    def __init__(self, entries: Entries, matrix: Array, places: Array) -> None:
        self._entries, self._root = entries, _single(matrix)
        tree = spatial.cKDTree(places, _BLOCK)
        self._blocks, turn = _blocks(tree.tree), np.empty(len(places), int)
        for k, block in enumerate(self._blocks):
            turn[block] = k

        def steps(block: Array) -> list[_Step]:
            # By the order of each point's own neighbours, so that sparse parts get their share.
            found = tree.query(places[block], min(_SOUGHT, len(places)))[1].T.ravel()
            found = found[turn[found] < turn[block[0]]]
            given = found[np.sort(np.unique(found, return_index=True)[1])][:_MOST_NEIGHBOURS]
            both = np.append(given, block)
            rest = entries(both, both) - matrix[both] @ matrix[both].T
            rest[np.diag_indices(len(both))] += _JITTER
            out = []
            for count in (len(given), len(given) // _COARSE_PARTS):
                used = np.r_[:count, len(given) : len(both)]
                root = np.linalg.cholesky(rest[np.ix_(used, used)])
                weights = linalg.solve_triangular(root[:count, :count].T, root[count:, :count].T).T
                out.append(_Step(given[:count], _single(weights), _single(root[count:, count:])))
            return out

        self._levels = list(zip(*thread_map(steps, self._blocks), strict=True))
        products = matrix.shape[1] + _MOST_NEIGHBOURS + 2 * _BLOCK
        self.cost = len(places) * (SINGLE_COST * products + 3 * VARIABLE_COST)  # flops for a path

    def draw(self, proposal: MixtureProposal, size: int, rng: np.random.Generator) -> Array:
        """(2, size): weighted failures, and how they change with fewer neighbours."""
        conditioning, (variables, rank) = proposal.draw(size, rng), self._root.shape
        shape = self._root @ rng.standard_normal((rank, size), np.float32)
        noise = rng.standard_normal((variables, size), np.float32)
        conditioned = np.flatnonzero(conditioning.chosen >= 0)
        links = _single(self._entries(np.arange(variables), conditioning.chosen[conditioned]))
        found = []
        for steps in self._levels:
            x = np.empty_like(noise)
            for block, step in zip(self._blocks, steps, strict=True):
                x[block] = step.weights @ x[step.given] + step.root @ noise[block]
            x += shape
            x[:, conditioned] += links * _single(
                conditioning.value[conditioned] - x[conditioning.chosen[conditioned], conditioned]
            )
            found.append(proposal.failures(x.T, conditioning))
        return np.array([found[0], found[1] - found[0]])
