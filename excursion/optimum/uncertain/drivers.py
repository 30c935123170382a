"""How one design would fail: for each limit, where, how often, and because of what.

An uncertain input's importance is its part of the margin that is lost between the nominal scenario
and the design point, when the inputs are moved there one at a time. For a flat limit and
independent normal inputs, these are the squared direction cosines of FORM.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.optimum.best import RISK_SHARE, FailureMode, nearby_designs
from excursion.optimum.uncertain import sora
from excursion.optimum.uncertain.goal import UncertainGoal
from excursion.sets.scenarios.failure import Failure, failure_probability
from excursion.sets.scenarios.guide import Guide
from excursion.sets.scenarios.reduction import Tests
from excursion.sets.scenarios.sampling import PESSIMISM, Group
from excursion.sets.scenarios.worst_cases import worst_cases

_LEAST_FAILURE = 1e-15  # no sample resolves less, and it keeps an index finite
_RADII = (0.05, 7.0)  # between which a design point is sought
_STEPS = 5  # of the secant method, toward the limit
_BINDING_SHARE = 0.1  # of what is allowed


def _scenario_at_limit(
    goal: UncertainGoal, guide: Guide, design: Array, radius: float
) -> tuple[Array, bool]:
    """The design point, or the worst case if nothing is random; and whether it was found.

    If the limit lies too far out, it is the worst scenario at the `radius` first given.
    """
    scenarios, tried = goal.scenarios, []
    for _ in range(_STEPS if scenarios.random else 1):
        cases = worst_cases(guide, scenarios, design[None], radius=radius, z=0, count=2)
        tried.append(scenarios.points(design, cases.scores[0, 0], cases.positions[0, 0]))
        if scenarios.random:
            radius += cases.margin[0, 0] / cases.slope(radius)[0, 0]
            radius = float(np.clip(radius, *_RADII))
    is_found = radius < _RADII[1]
    return tried[-1 if is_found else 0], is_found


def _importance(goal: UncertainGoal, guide: Guide, design: Array, worst: Array) -> dict[str, float]:
    scenarios = goal.scenarios
    columns = sorted({*scenarios.random, *scenarios.ranged})
    if not columns:
        return {}
    points = np.tile(scenarios.nominal(design), (len(columns) + 1, 1))
    points[np.arange(len(columns)), columns] = worst[columns]
    margins = guide(points).mean
    lost = np.abs(margins[-1] - margins[:-1])
    shares = lost / (lost.sum() or 1)
    return {scenarios.space.names[columns[j]]: float(shares[j]) for j in np.argsort(-shares)}


def failure_modes(
    rough: UncertainGoal,
    goal: UncertainGoal,
    design: Array,
    alpha: float,
    of_groups: Mapping[str | None, Failure],
) -> dict[str, FailureMode]:
    """For each limit. The points are found on the `rough` goal, which has fewer components."""
    scenarios, modes = goal.scenarios, {}
    for group in goal.groups:
        for k in group.leaves:
            failure = index = None
            if group.target:
                found = of_groups[group.output]
                if len(group.leaves) > 1:
                    own = Group(group.output, [k], group.target)
                    found = failure_probability(
                        goal.tree, scenarios, own, design[None], alpha, goal.seed
                    )
                failure = float(min(found.value[0], of_groups[group.output].value[0]))
                index = float(-special.ndtri(max(failure, _LEAST_FAILURE)))
            worst, is_found = _scenario_at_limit(rough, rough.guides[k], design, group.index)
            modes[k] = FailureMode(
                failure=failure,
                index=index,
                point=scenarios.space.designs(worst[None])[0] if is_found else None,
                importance=_importance(rough, rough.guides[k], design, worst),
            )
    return {label: modes[k] for k, label in enumerate(goal.tree.labels)}


def binding_limits(
    goal: UncertainGoal, design: Array, modes: Mapping[str, FailureMode], tests: Tests, alpha: float
) -> tuple[str, ...]:
    """Those that a small change would break, or that use much of the failure or of the risk."""
    risks = np.bincount(tests.leaf, np.exp(tests.log_risk), len(modes))
    goal = sora.with_cases(goal, sora.cases_at(goal, design[None], PESSIMISM), 0)
    nearby = nearby_designs(goal, design)
    targets = {k: group.target for group in goal.groups for k in group.leaves}
    return tuple(
        label
        for k, (label, mode) in enumerate(modes.items())
        if goal.leaf_margins(k, nearby, PESSIMISM).min() < 0
        or (mode.failure or 0) > _BINDING_SHARE * targets[k]
        or risks[k] > _BINDING_SHARE * RISK_SHARE * (1 - alpha)
    )
