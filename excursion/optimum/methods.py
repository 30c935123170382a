"""One interface to the two searches: for designs that are runs, and for those with scenarios."""

from collections.abc import Callable
from typing import NamedTuple

from excursion._core.arguments import Array
from excursion.optimum import best, bound
from excursion.optimum.goal import Goal
from excursion.optimum.uncertain import best as uncertain
from excursion.optimum.uncertain.goal import UncertainGoal


class Methods(NamedTuple):
    """Each takes the goal first."""

    certified_designs: Callable[..., Array]
    lower_bound: Callable[..., float]
    rough_costs: Callable[..., tuple[float, float]]
    describe_best: Callable[..., best.Best]
    why_no_best: Callable[..., str]


_EXACT = Methods(
    best.certified_designs,
    bound.lower_bound,
    bound.rough_costs,
    best.describe_best,
    best.why_no_best,
)
_UNCERTAIN = Methods(
    uncertain.certified_designs,
    uncertain.lower_bound,
    uncertain.rough_costs,
    uncertain.describe_best,
    uncertain.why_no_best,
)


def methods_for(goal: Goal) -> Methods:
    return _UNCERTAIN if isinstance(goal, UncertainGoal) else _EXACT
