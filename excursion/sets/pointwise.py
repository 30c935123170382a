"""From the chances of each side at some points, to those of a whole condition.

Two figures come of it. The *coverage* is the best guess: it is exact between the sides of one
output, and takes different outputs as independent, as their models are. The *risk* bounds the
chance of failing whatever the dependence between outputs, and every guarantee rests on it alone.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import special

from excursion._core.arguments import Array, frozen
from excursion.gp.posterior import Posterior
from excursion.sets.constraint_tree import ConstraintTree, leaves_of
from excursion.sets.output_constraint import OutputConstraint, log_probabilities_at, z_scores_at

# For each side, the log probabilities (2, n) that it holds and that it breaks.
Table: TypeAlias = Mapping[OutputConstraint, Array]

_TRUE = np.array([[0.0], [-np.inf]])


def _minus(a: Array, b: Array) -> Array:
    """log(exp a - exp b)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(a > b, a + np.log(-np.expm1(np.minimum(b - a, 0))), -np.inf)


def _rising(sides: list[OutputConstraint]) -> list[OutputConstraint]:
    """The sides of one output, in the order in which a rising value crosses them."""
    return sorted(
        sides,
        key=lambda s: (s.inequality.threshold, (s.inequality.sign > 0) != s.inequality.strict),
    )


def _settled(sides: list[OutputConstraint], crossed: int) -> Table:
    """The `_rising` sides as certainties, once the value has crossed so many of them."""
    return {
        s: _TRUE[:: s.inequality.sign * (1 if k >= crossed else -1)] for k, s in enumerate(sides)
    }


def _intervals(sides: list[OutputConstraint], table: Table) -> Iterator[Array]:
    """The log probability of each interval between the `_rising` sides."""
    cuts = [_TRUE[::-1], *(table[side][:: side.inequality.sign] for side in sides), _TRUE]
    for (under_low, over_low), (under_high, over_high) in pairwise(cuts):
        # Of the two ways to subtract, that of the smaller numbers keeps the digits.
        yield np.where(
            under_high < over_low, _minus(under_high, under_low), _minus(over_low, over_high)
        )


def _best_guess(
    node: ConstraintTree | OutputConstraint, table: Table, known: frozenset[OutputConstraint]
) -> Array:
    """The log probabilities (2, n) that `node` holds and breaks, for independent outputs."""
    if isinstance(node, OutputConstraint):
        return table[node]
    models = Counter(gp for p in node.parts for gp in {s.gp for s in set(leaves_of(p)) - known})
    if shared := [gp for gp in node.outputs if models[gp] > 1]:
        # Parts that share an output are independent only given the interval that it lies in.
        sides = _rising([side for side in node.outputs[shared[0]] if side not in known])
        cases = [
            chance + _best_guess(node, {**table, **_settled(sides, k)}, known.union(sides))
            for k, chance in enumerate(_intervals(sides, table))
        ]
        return np.logaddexp.reduce(np.broadcast_arrays(*cases))
    # "Or" is "and" with holding and breaking swapped.
    flip = -1 if node.either else 1
    total, *others = (_best_guess(part, table, known)[::flip] for part in node.parts)
    for holds, breaks in others:
        total = np.array([total[0] + holds, np.logaddexp(total[1], total[0] + breaks)])
    return total[::flip]


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A condition at `n` points."""

    condition: ConstraintTree
    table: Table
    known: Table = field(default_factory=dict)  # margins (fields, n), where they were kept

    @classmethod
    def at(cls, condition: ConstraintTree, points: Array) -> "Pointwise":
        table, known = dict[OutputConstraint, Array](), dict[OutputConstraint, Array]()
        for gp, sides in condition.outputs.items():
            chances, margins = log_probabilities_at(gp, [s.inequality for s in sides], points)
            table.update(zip(sides, chances, strict=True))
            if margins is not None:
                known.update(zip(sides, margins.swapaxes(0, 1), strict=True))
        return cls(condition, table, known)

    def complement(self) -> "Pointwise":
        table = {side.complement(): both[::-1] for side, both in self.table.items()}
        known = {side.complement(): -margins for side, margins in self.known.items()}
        return Pointwise(self.condition.complement(), table, known)

    def margins(
        self, sides: Sequence[OutputConstraint], c: int, points: Array, rows: Array | slice
    ) -> Array:
        """Of one output's `sides` in its field `c`, at some `rows` of the `points` judged."""
        if sides[0] in self.known:
            return np.array([self.known[side][c, rows] for side in sides])
        return z_scores_at(
            [side.inequality for side in sides], sides[0].gp.components[c], points[rows]
        )

    @cached_property
    def log_odds(self) -> Array:
        """Of the coverage."""
        return frozen(np.subtract(*_best_guess(self.condition, self.table, frozenset())))

    @cached_property
    def coverage(self) -> Array:
        return frozen(special.expit(self.log_odds))

    def _witness(self, node: ConstraintTree | OutputConstraint) -> tuple[Array, Table]:
        """The log risk of `node`, and where each side is needed to show that it holds."""
        if isinstance(node, OutputConstraint):
            return self.table[node][1], {node: np.ones(self.table[node].shape[1], bool)}
        risks, needs = zip(*map(self._witness, node.parts), strict=True)
        safest = np.argmin(risks, axis=0) if node.either and len(risks) > 1 else None
        needed: dict[OutputConstraint, Array] = {}
        for k, part in enumerate(needs):
            for side, where in part.items():
                # For "or", one part is enough, and each point leans on its safest.
                needed[side] = needed.get(side, False) | (where & (safest is None or safest == k))
        each = [np.where(where, self.table[side][1], -np.inf) for side, where in needed.items()]
        return np.logaddexp.reduce(each), needed

    @cached_property
    def _proof(self) -> tuple[Array, Table]:
        return self._witness(self.condition)

    @property
    def active(self) -> Table:
        """For each side, a mask of points. Where all that are needed hold, the condition does."""
        return self._proof[1]

    @cached_property
    def risk(self) -> Array:
        """The summed chances that a needed side breaks: Bonferroni's bound, at most 1."""
        return np.exp(np.minimum(self._proof[0], 0))

    @cached_property
    def rank_score(self) -> Array:
        """The log odds by which points enter a guaranteed set.

        They are the coverage's, unless an "or" would let in early a point whose alternatives
        are each too risky, and would thus stop all that come after it.
        """
        if self.condition.is_plain:
            return self.log_odds
        log_risk = np.minimum(self._proof[0], 0)
        return _minus(0 * self.risk, log_risk) - log_risk

    @cached_property
    def binding(self) -> Array:
        """At each point, the place among the sides of the needed one that is likeliest to break."""
        ranks = [
            np.where(self.active[side], np.nan_to_num(-np.subtract(*self.table[side])), -np.inf)
            for side in self.condition.sides
        ]
        return frozen(np.argmax(ranks, axis=0))

    def birnbaum(self, gp: Posterior) -> Table:
        """For each side on `gp`, the chance that the other outputs leave the decision to it."""
        sides = _rising(self.condition.outputs[gp])
        given = [
            np.exp(
                _best_guess(self.condition, {**self.table, **_settled(sides, k)}, frozenset(sides))[
                    0
                ]
            )
            for k in range(len(sides) + 1)
        ]
        shape = self.table[sides[0]].shape[1:]
        return {
            s: np.broadcast_to(abs(given[k] - given[k + 1]), shape) for k, s in enumerate(sides)
        }

    def extremes(self, node: ConstraintTree | OutputConstraint | None = None) -> Array:
        """Fréchet's bounds (2, n) on the coverage, over every dependence between outputs."""
        node = node or self.condition
        if isinstance(node, OutputConstraint) or len(node.outputs) == 1:
            return np.exp(_best_guess(node, self.table, frozenset())[[0, 0]])
        low, high = np.array([self.extremes(part) for part in node.parts]).swapaxes(0, 1)
        if node.either:
            return np.array([low.max(axis=0), np.minimum(high.sum(axis=0), 1)])
        return np.array([np.maximum(1 - (1 - low).sum(axis=0), 0), high.min(axis=0)])
