"""Sequential optimisation and reliability assessment (SORA; Du and Chen 2004).

Each limit's worst scenarios are found at the current design and held fixed, the deterministic
problem that results is solved, and the two steps repeat. Earlier scenarios are kept, as in an
exchange method, so that the design cannot swing between two worst cases.

A design point gives a probability only to first order. So near an optimum, `with_samples` replaces
the active limits' design points by samples. All this only proposes designs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import distance

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion.optimum.local_search import Cube, LocalSearch
from excursion.optimum.uncertain.goal import Fixed, Sampled, UncertainGoal
from excursion.sets.scenarios.critical import FOR_ONE_DESIGN
from excursion.sets.scenarios.guide import Guide
from excursion.sets.scenarios.sampling import Group, along_sample, quantile, sample_around
from excursion.sets.scenarios.worst_cases import WorstCases, worst_cases

_CASES = 2
_MAX_FIXED = 8  # scenarios of a limit, the newest first
_SETTLED = 1e-3  # of the cube's side: a design that moves less has the same worst cases
_APART = 0.2  # of the cube's side, between starts
_MIN_SLOPE = 1e-4  # in spreads of the runs

_SMALL_SAMPLE = 512  # gives the slope of a probability,
_LARGE_SAMPLE = FOR_ONE_DESIGN.stages[-1].samples  # and this its value
_INACTIVE = 1.5  # a group with so much reliability index to spare needs no sample


class Solution(NamedTuple):
    """A local optimum, its `LocalSearch.rank`, and the problem that it solves."""

    design: Array
    rank: tuple[float, float]
    goal: UncertainGoal


def _index_of_each(goal: UncertainGoal) -> list[float]:
    by_leaf = {k: group.index for group in goal.groups for k in group.leaves}
    return [by_leaf[k] for k in range(len(by_leaf))]


def cases_at(
    goal: UncertainGoal, designs: Array, z: float, count: int = _CASES
) -> list[WorstCases]:
    """For each limit."""
    return [
        worst_cases(guide, goal.scenarios, designs, radius=index, z=z, count=count)
        for guide, index in zip(goal.guides, _index_of_each(goal), strict=True)
    ]


def with_cases(goal: UncertainGoal, cases: Sequence[WorstCases], row: int) -> UncertainGoal:
    """The goal at the worst cases of one design, and at any that it was fixed at before."""
    fixed = []
    for k, (own, index) in enumerate(zip(cases, _index_of_each(goal), strict=True)):
        scores, positions = (each[row, own.is_rival[row]] for each in (own.scores, own.positions))
        slope = max(own.slope(index or 1)[row, 0], _MIN_SLOPE)
        if goal.fixed:
            scores = np.vstack([scores, goal.fixed[k].scores])
            positions = np.vstack([positions, goal.fixed[k].positions])
        if goal.sampled:  # whose least indices were set at these slopes
            slope = goal.fixed[k].slope
        # A repeated constraint would make the quadratic programme singular.
        table = np.column_stack([scores, positions, np.zeros(len(scores))]).round(3)
        kept = np.sort(np.unique(table, axis=0, return_index=True)[1])[:_MAX_FIXED]
        fixed.append(Fixed(scores[kept], positions[kept], slope))
    return replace(goal, fixed=fixed)


def solve(
    goal: UncertainGoal, starts: Array, z: float, rounds: int, max_moves: int = 0
) -> list[Solution]:
    """A local optimum from each start, the best first. The limits hold by `z` deviations."""
    cube = Cube(goal)
    found = [Solution(start, (np.inf, np.inf), goal) for start in starts]
    moving = list(range(len(found)))
    for _ in range(rounds):
        designs = np.array([found[i].design for i in moving])
        cases = cases_at(goal, designs, z)
        for row, i in enumerate(moving):
            own = with_cases(found[i].goal, cases, row)
            local = LocalSearch(own, z)
            design = local.solve(designs[row], max_moves)
            found[i] = Solution(design, local.rank(design), own)
        moves = cube.to_unit(np.array([found[i].design for i in moving])) - cube.to_unit(designs)
        moving = np.compress(np.abs(moves).max(axis=1) > _SETTLED, moving).tolist()
        if not moving:
            break
    return sorted(found, key=lambda solution: solution.rank)


def apart(goal: UncertainGoal, designs: Array, count: int, least: float = _APART) -> list[int]:
    """The first rows of `designs` that lie apart from each other."""
    unit = Cube(goal).to_unit(designs)
    rows: list[int] = []
    is_left = np.ones(len(designs), bool)
    while is_left.any() and len(rows) < count:
        rows.append(int(is_left.argmax()))
        is_left &= distance.cdist(unit, unit[rows[-1:]])[:, 0] > least
    return rows


def screen(goal: UncertainGoal, designs: Array, z: float) -> Array:
    """The designs by promise: those that roughly meet the limits by cost, and then the nearest."""

    def shortfall(job: tuple[int, float]) -> Array:
        guide = Guide(goal.tree.leaves[job[0]], 1)
        cases = worst_cases(
            guide, goal.scenarios, designs, radius=job[1], z=z, count=1, polish=False
        )
        return np.arcsinh(np.maximum(-cases.margin[:, 0], 0))

    violation = np.sum(thread_map(shortfall, enumerate(_index_of_each(goal))), axis=0)
    return designs[np.lexsort((goal.thinned(1).cost(designs, min(z, 0)), violation))]


def with_samples(
    goal: UncertainGoal, design: Array, z: float, sign: int, size: int = _LARGE_SAMPLE
) -> UncertainGoal:
    """The goal with a small sample for each active group, set to agree at `design` with a large.

    With `sign` 1 the large one's error counts against the design, and with -1 for it.
    """
    if not goal.scenarios.random:
        return goal
    designs = design[None]
    cases = cases_at(goal, designs, z, FOR_ONE_DESIGN.cases)
    goal = with_cases(replace(goal, sampled=()), cases, 0)

    def sampled(group: Group) -> Sampled | None:
        margins = [goal.leaf_margins(k, designs, z) for k in group.leaves]
        if goal.first_order_index(group, margins)[0] > group.index + _INACTIVE:
            return None
        own = [cases[k] for k in group.leaves]
        large = sample_around(own, group.index, size, goal.seed)
        distances = []
        for k in group.leaves:
            _, gap = along_sample(
                goal.guides[k], goal.scenarios, designs, cases[k], large, group.target
            )
            distances.append(gap.margin(z) / goal.fixed[k].slope)
        spare = quantile(np.min(distances, axis=0), large.weights, group.target, sign)[0]
        scores, weights = sample_around(own, group.index, min(_SMALL_SAMPLE, size // 8), goal.seed)
        small = Sampled(scores[0], weights[0], group.index)
        # What the small sample would show, were the design just on its target.
        index = goal.sampled_index(group, small, designs, z, shift=spare)[0]
        return small._replace(least_index=float(index))

    return replace(goal, sampled=thread_map(sampled, goal.groups))
