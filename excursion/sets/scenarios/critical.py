"""The critical scenarios of each design: those few at which the whole model is tested.

If nothing is random they are each limit's worst cases. Otherwise the design's sample is sorted from
its worst scenario on, and a tail of probability at most `max_failure` is given up as failing. The
critical scenarios are the worst that remain.

Most designs are far from the edge of the set, so the work goes in stages: a larger sample and more
components are spent only on designs that are still undecided.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, thread_map
from excursion.problem.scenarios import Scenarios
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.scenarios.guide import FAR_Z, Guide
from excursion.sets.scenarios.sampling import (
    PESSIMISM,
    Group,
    Sample,
    along_sample,
    groups_of,
    sample_around,
    tail,
)
from excursion.sets.scenarios.worst_cases import WorstCases, listed_positions, worst_cases


class Stage(NamedTuple):
    components: int  # of the guide
    samples: int  # for each design


class Effort(NamedTuple):
    stages: tuple[Stage, ...]
    cases: int  # that are sought for each limit
    sampled_tests: int  # critical scenarios for each limit, if something is random,
    ranged_tests: int  # and if nothing is
    min_gain: float  # in z-score, that a larger sample could bring, for it to be drawn


FOR_A_SET = Effort((Stage(1, 32), Stage(3, 128), Stage(3, 512)), 2, 3, 6, min_gain=1.0)
FOR_ONE_DESIGN = Effort((Stage(4, 128), Stage(4, 1024), Stage(4, 32768)), 4, 4, 16, min_gain=0.05)

_DECIDED_Z = 5  # of several: beyond the cutoff of any set
_CHUNK_DESIGNS = 512
_CHUNK_SCENARIOS = 2**17  # at once, over all the limits of a group

INNER, MIDDLE, OUTER = range(3)


class Critical(NamedTuple):
    """One limit's critical scenarios.

    Attributes
    ----------
    inner : array of shape (designs, tests, dim)
        Where the limit must hold for the design to be acceptable, the worst first.
    middle : array of shape (designs, tests, dim)
        The same with no allowance for sampling, which gives a best guess.
    outer : array of shape (designs, tests, dim)
        If it breaks at all of these, the design is not acceptable.
    z : array of shape (designs, 3)
        The guide's z-score at the first of each; infinite if no `outer` would rule the design out.
    scores, positions : arrays of shape (designs, any)
        Of the worst case.
    """

    inner: Array
    middle: Array
    outer: Array
    z: Array
    scores: Array
    positions: Array


def _take(values: Array, columns: Array) -> Array:
    return values[np.arange(len(values))[:, None], columns]


def _joined(parts: Sequence[Sequence[Critical]]) -> list[Critical]:
    """For each limit, from those of several chunks of designs."""
    return [Critical(*map(np.vstack, zip(*own, strict=True))) for own in zip(*parts, strict=True)]


def _over_ranges(
    guide: Guide, scenarios: Scenarios, designs: Array, cases: WorstCases, n_tests: int
) -> Critical:
    """The polished cases, and the listed ones that are likeliest to break."""
    n_listed = n_tests - cases.positions.shape[1]
    riskiest = np.argsort(cases.listed.z, axis=1)[:, :n_listed]
    positions = np.hstack([cases.positions, listed_positions(scenarios)[riskiest]])
    points = scenarios.points(designs[:, None], cases.scores[:, :1], positions)
    z = guide(points).z
    points = _take(points, np.argsort(z, axis=1))
    return Critical(
        inner=points,
        middle=points.copy(),
        outer=points[:, :1].copy(),
        z=np.repeat(z.min(axis=1, keepdims=True), 3, axis=1),
        scores=cases.scores[:, 0].copy(),
        positions=cases.positions[:, 0].copy(),
    )


def _not_given_up(z: Array, weights: Array, target: float, sign: int) -> Array:
    order, place = tail(z, weights, target, sign)
    return np.argsort(order, axis=1) >= place[:, None]


def _over_sample(
    guides: Sequence[Guide],
    scenarios: Scenarios,
    designs: Array,
    cases: Sequence[WorstCases],
    sample: Sample,
    target: float,
    n_tests: int,
) -> list[Critical]:
    """For the limits of one group. A scenario is as bad as its worst limit."""
    # The design points join the sample with no weight, so that a small one cannot overlook them.
    scores = np.hstack([sample.scores, *(each.scores[:, :1] for each in cases)])
    weights = np.pad(sample.weights, [(0, 0), (0, len(cases))])
    evaluated = [
        along_sample(guide, scenarios, designs, own, Sample(scores, weights), target)
        for guide, own in zip(guides, cases, strict=True)
    ]
    least_z = np.min([gap.z for _, gap in evaluated], axis=0)
    kept_surely = _not_given_up(least_z, weights, target, 1)
    kept_likely = _not_given_up(least_z, weights, target, 0)

    found = []
    for (points, gap), own in zip(evaluated, cases, strict=True):
        z = gap.z
        inner = np.argsort(np.where(kept_surely, z, np.inf), axis=1)[:, :n_tests]
        middle = np.where(kept_likely, z, np.inf).argmin(axis=1)[:, None]
        inner[:, -1:] = middle  # so that a design is never surer in a set than on its own
        order, place = tail(z, weights, target, -1)
        outer = _take(order, np.clip(place[:, None] - np.arange(n_tests), 0, z.shape[1] - 1))
        levels = _take(z, np.hstack([inner[:, :1], middle, outer[:, :1]]))
        levels[place == z.shape[1], OUTER] = np.inf
        found.append(
            Critical(
                inner=_take(points, inner),
                middle=_take(points, middle),
                outer=_take(points, outer),
                z=levels,
                scores=own.scores[:, 0].copy(),
                positions=own.positions[:, 0].copy(),
            )
        )
    return found


def _is_undecided(found: Sequence[Critical], stage: Stage, effort: Effort) -> Array:
    inner, middle, outer = np.min([each.z for each in found], axis=0).T
    if stage.components == 1:
        return np.asarray((inner < FAR_Z) & (outer > -FAR_Z))
    allowance = middle - inner
    is_near = (inner < _DECIDED_Z) & (middle + allowance > -_DECIDED_Z)
    return np.asarray(is_near & (allowance > effort.min_gain))


class _Reducer:
    """Finds the critical scenarios of one group of limits."""

    def __init__(
        self, tree: ConstraintTree, scenarios: Scenarios, group: Group, effort: Effort, seed: int
    ) -> None:
        self._leaves = [tree.leaves[k] for k in group.leaves]
        self._scenarios = scenarios
        self._group = group
        self._effort = effort
        self._seed = seed

    def _search(self, guides: list[Guide], designs: Array) -> list[WorstCases]:
        radius, count = self._group.index, self._effort.cases
        return [
            worst_cases(guide, self._scenarios, designs, radius=radius, z=PESSIMISM, count=count)
            for guide in guides
        ]

    def _at_stage(
        self, guides: list[Guide], designs: Array, cases: list[WorstCases], size: int
    ) -> list[Critical]:
        scenarios, group, effort = self._scenarios, self._group, self._effort
        if not scenarios.random:
            return [
                _over_ranges(guide, scenarios, designs, own, effort.ranged_tests)
                for guide, own in zip(guides, cases, strict=True)
            ]

        def of_chunk(part: slice) -> list[Critical]:
            rows = np.arange(len(designs))[part]
            own = [each.of(rows) for each in cases]
            sample = sample_around(own, group.index, size, self._seed)
            return _over_sample(
                guides, scenarios, designs[rows], own, sample, group.target, effort.sampled_tests
            )

        parts = chunks(len(designs), _CHUNK_SCENARIOS // (size * len(guides)))
        return _joined(thread_map(of_chunk, parts))

    def __call__(self, designs: Array) -> list[Critical]:
        found: list[Critical] = []
        cases: list[WorstCases] = []
        rows = np.arange(len(designs))
        components = 0
        for stage in self._effort.stages:
            guides = [Guide(leaf, stage.components) for leaf in self._leaves]
            # A design point only centres the sample, but a worst position must be the right one.
            if not found or (self._scenarios.ranged and stage.components != components):
                cases = self._search(guides, designs[rows])
            components = stage.components
            better = self._at_stage(guides, designs[rows], cases, stage.samples)
            for kept, new in zip(found, better, strict=False):
                for array, values in zip(kept, new, strict=True):
                    array[rows] = values
            found = found or better
            undecided = np.flatnonzero(_is_undecided(better, stage, self._effort))
            if len(undecided) == 0:
                break
            rows = rows[undecided]
            cases = [each.of(undecided) for each in cases]
        return found


def critical_scenarios(
    tree: ConstraintTree, scenarios: Scenarios, designs: Array, effort: Effort, seed: int
) -> list[Critical]:
    """One for each leaf. What a design gets does not depend on the others."""
    groups = groups_of(tree, scenarios)
    reducers = [_Reducer(tree, scenarios, group, effort, seed) for group in groups]
    order = np.argsort([k for group in groups for k in group.leaves])

    def of_chunk(part: slice) -> list[Critical]:
        found = [each for reducer in reducers for each in reducer(designs[part])]
        return [found[k] for k in order]

    parts = chunks(len(designs), _CHUNK_DESIGNS)
    return _joined(thread_map(of_chunk, parts, "Finding the critical scenarios"))
