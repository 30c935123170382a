"""Pointwise probabilities: from those of each inequality, to those of a whole constraint tree.

Two figures come of it. The *coverage* function is the best guess at the probability that a point
is in the set: it is exact between the inequalities of one output, and takes different outputs as
independent, as their models are. The *risk* bounds the probability that a point is not in the set
whatever the dependence between outputs, and every guarantee rests on it alone.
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
from excursion.sets.constraint_tree import ConstraintTree, Node, leaves_of
from excursion.sets.output_constraint import OutputConstraint, log_probabilities_at, z_scores_at

ByLeaf: TypeAlias = Mapping[OutputConstraint, Array]

# An event's log probabilities come as a pair of rows: that it holds, and that it breaks.
HOLDS, BREAKS = 0, 1
_ALWAYS = np.array([[0.0], [-np.inf]])
_NEVER = np.array([[-np.inf], [0.0]])


def _log_subtract(a: Array, b: Array) -> Array:
    """log(exp a - exp b), and -inf where that is not positive."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(a > b, a + np.log(-np.expm1(np.minimum(b - a, 0))), -np.inf)


def _by_threshold(leaves: list[OutputConstraint]) -> list[OutputConstraint]:
    """The leaves of one output, in the order in which a rising value crosses them."""
    return sorted(
        leaves, key=lambda leaf: (leaf.inequality.threshold, leaf.inequality.puts_threshold_below)
    )


def _given_interval(leaves: list[OutputConstraint], n_crossed: int) -> ByLeaf:
    """The sorted leaves as certainties, once the output has crossed so many thresholds."""
    certainties = {}
    for k, leaf in enumerate(leaves):
        output_is_below = k >= n_crossed
        certainties[leaf] = _ALWAYS if output_is_below == (leaf.inequality.sign > 0) else _NEVER
    return certainties


def _interval_log_probabilities(leaves: list[OutputConstraint], logs: ByLeaf) -> Iterator[Array]:
    """Of the output lying in each interval between the thresholds of the sorted leaves."""
    below = [logs[leaf] if leaf.inequality.sign > 0 else logs[leaf][::-1] for leaf in leaves]
    for (under_low, over_low), (under_high, over_high) in pairwise([_NEVER, *below, _ALWAYS]):
        # Of the two ways to subtract, that of the smaller numbers keeps the digits.
        from_below = _log_subtract(under_high, under_low)
        from_above = _log_subtract(over_low, over_high)
        yield np.where(under_high < over_low, from_below, from_above)


def _if_independent(
    node: Node, logs: ByLeaf, certain: frozenset[OutputConstraint] = frozenset()
) -> Array:
    """The log probabilities (2, n) of `node` for independent outputs, given `certain` leaves."""
    if isinstance(node, OutputConstraint):
        return logs[node]
    parts_on = Counter(
        gp for part in node.parts for gp in {leaf.gp for leaf in set(leaves_of(part)) - certain}
    )
    shared = [gp for gp in node.by_model if parts_on[gp] > 1]
    if shared:
        # Parts that share an output are independent only given the interval that it lies in.
        leaves = _by_threshold([leaf for leaf in node.by_model[shared[0]] if leaf not in certain])
        cases = []
        for k, log_interval in enumerate(_interval_log_probabilities(leaves, logs)):
            given = {**logs, **_given_interval(leaves, k)}
            cases.append(log_interval + _if_independent(node, given, certain.union(leaves)))
        return np.logaddexp.reduce(np.broadcast_arrays(*cases))

    each = [_if_independent(part, logs, certain) for part in node.parts]
    if node.is_or:  # which is "and", with holding and breaking swapped
        return _all_hold([pair[::-1] for pair in each])[::-1]
    return _all_hold(each)


def _all_hold(events: list[Array]) -> Array:
    """For independent events. The failure is summed over which is the first to break."""
    all_hold, any_breaks = events[0]
    for holds, breaks in events[1:]:
        any_breaks = np.logaddexp(any_breaks, all_hold + breaks)
        all_hold = all_hold + holds
    return np.array([all_hold, any_breaks])


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A constraint tree at `n` points.

    Attributes
    ----------
    logs : mapping
        For each leaf, the log probabilities (2, n) that it holds and that it breaks.
    cached_z : mapping
        For the leaves where they were kept, the z-scores (components, n).
    """

    tree: ConstraintTree
    logs: ByLeaf
    cached_z: ByLeaf = field(default_factory=dict)

    @classmethod
    def at(cls, tree: ConstraintTree, points: Array) -> "Pointwise":
        logs: dict[OutputConstraint, Array] = {}
        cached_z: dict[OutputConstraint, Array] = {}
        for gp, leaves in tree.by_model.items():
            own_logs, z = log_probabilities_at(gp, tree.inequalities_on(gp), points)
            logs.update(zip(leaves, own_logs, strict=True))
            if z is not None:
                cached_z.update(zip(leaves, z.swapaxes(0, 1), strict=True))
        return cls(tree, logs, cached_z)

    def complement(self) -> "Pointwise":
        logs = {leaf.complement(): pair[::-1] for leaf, pair in self.logs.items()}
        cached_z = {leaf.complement(): -z for leaf, z in self.cached_z.items()}
        return Pointwise(self.tree.complement(), logs, cached_z)

    def z_scores(
        self, leaves: Sequence[OutputConstraint], c: int, points: Array, rows: Array | slice
    ) -> Array:
        """Of one output's `leaves` in its component `c`, at some `rows` of these same `points`."""
        if leaves[0] in self.cached_z:
            return np.array([self.cached_z[leaf][c, rows] for leaf in leaves])
        inequalities = [leaf.inequality for leaf in leaves]
        return z_scores_at(inequalities, leaves[0].gp.components[c], points[rows])

    def leaf_log_odds(self, leaf: OutputConstraint) -> Array:
        return self.logs[leaf][HOLDS] - self.logs[leaf][BREAKS]

    @cached_property
    def log_odds(self) -> Array:
        """Of the coverage."""
        holds, breaks = _if_independent(self.tree, self.logs)
        return frozen(holds - breaks)

    @cached_property
    def coverage(self) -> Array:
        return frozen(special.expit(self.log_odds))

    def _log_risk_and_active(self, node: Node) -> tuple[Array, ByLeaf]:
        if isinstance(node, OutputConstraint):
            log_risk = self.logs[node][BREAKS]
            return log_risk, {node: np.ones(len(log_risk), bool)}
        log_risks, active_in_parts = zip(*map(self._log_risk_and_active, node.parts), strict=True)
        safest = np.argmin(log_risks, axis=0)
        active: dict[OutputConstraint, Array] = {}
        for k, active_in_part in enumerate(active_in_parts):
            # For "or", one part is enough, and each point relies on its safest.
            is_relied_on = safest == k if node.is_or else True
            for leaf, mask in active_in_part.items():
                active[leaf] = active.get(leaf, False) | (mask & is_relied_on)
        terms = [np.where(mask, self.logs[leaf][BREAKS], -np.inf) for leaf, mask in active.items()]
        return np.logaddexp.reduce(terms), active

    @cached_property
    def _union_bound(self) -> tuple[Array, ByLeaf]:
        log_risk, active = self._log_risk_and_active(self.tree)
        return np.minimum(log_risk, 0), active

    @property
    def active(self) -> ByLeaf:
        """For each leaf, a mask of points. Where all the active leaves hold, the tree does."""
        return self._union_bound[1]

    @cached_property
    def risk(self) -> Array:
        """The summed probabilities that an active leaf breaks: Bonferroni's bound, at most 1."""
        return np.exp(self._union_bound[0])

    @cached_property
    def rank_score(self) -> Array:
        """The log odds by which points enter a guaranteed set.

        They are the coverage's, unless there is an "or". That would let in early a point whose
        alternatives are each too risky, and it would stop all the points after it.
        """
        if self.tree.is_conjunction:
            return self.log_odds
        log_risk = self._union_bound[0]
        return _log_subtract(np.zeros_like(log_risk), log_risk) - log_risk

    @cached_property
    def binding(self) -> Array:
        """At each point, the index of the active leaf that is likeliest to break."""
        odds_of_breaking = [
            np.where(self.active[leaf], np.nan_to_num(-self.leaf_log_odds(leaf)), -np.inf)
            for leaf in self.tree.leaves
        ]
        return frozen(np.argmax(odds_of_breaking, axis=0))

    def birnbaum(self, gp: Posterior) -> ByLeaf:
        """The Birnbaum importance of each leaf on `gp`.

        It is the probability that the other outputs leave the decision to that leaf: the change in
        the coverage as the output crosses its threshold.
        """
        leaves = _by_threshold(self.tree.by_model[gp])
        coverages = []
        for k in range(len(leaves) + 1):
            given = {**self.logs, **_given_interval(leaves, k)}
            coverages.append(np.exp(_if_independent(self.tree, given, frozenset(leaves))[HOLDS]))
        shape = self.logs[leaves[0]][HOLDS].shape
        return {
            leaf: np.broadcast_to(abs(before - after), shape)
            for leaf, (before, after) in zip(leaves, pairwise(coverages), strict=True)
        }

    def frechet_bounds(self, node: "Node | None" = None) -> Array:
        """The least and the greatest coverage (2, n), over every dependence between outputs."""
        node = node or self.tree
        if isinstance(node, OutputConstraint) or len(node.by_model) == 1:
            coverage = np.exp(_if_independent(node, self.logs)[HOLDS])
            return np.array([coverage, coverage])
        lows, highs = np.swapaxes([self.frechet_bounds(part) for part in node.parts], 0, 1)
        if node.is_or:
            return np.array([lows.max(axis=0), np.minimum(highs.sum(axis=0), 1)])
        return np.array([np.maximum(1 - (1 - lows).sum(axis=0), 0), highs.min(axis=0)])
