"""The best certified design: the cheapest whose risk of breaking any limit is small enough.

The risk is the sum of the limits' posterior probabilities of breaking, at the rounded design. That
holds however the outputs depend on each other, and however the design was found.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.gp.posterior import Posterior
from excursion.optimum.goal import Goal
from excursion.optimum.rounding import DIGITS, digits_of, magnitudes, rounded
from excursion.optimum.search import Search
from excursion.sets.pointwise import BREAKS, Pointwise

# An optimum seeks out the model's errors, so it may use only this part of the risk 1 - alpha.
# benchmarks.best_of_table measures how often it then holds.
RISK_SHARE = 0.2

_COMPONENTS = 16
_STARTS = 4
_MOVES = 30  # of integers and levels
_SAFER = (1.5, 2.5, 5)  # multiples of one limit's z-score: mixtures have heavy tails
_ROUNDED_FROM = 6  # of the cheapest certified designs
_ROUNDINGS = 120  # tried for each number of digits

# What a rounder design, or one that has been run, may cost more: a part of the distance to the
# bound, kept between two parts of the value.
_ROUNDING_LOSS = (0.5, 2e-5, 1e-3)
_RUN_LOSS = (1.0, 2e-3, 1e-2)
_LEAST_SIZE = 0.01  # of the runs' spread, for a value near 0

_NEARBY = 0.005  # of an input's magnitude: a limit binds if so small a change puts it at risk
_BINDING_SHARE = 0.1  # of the allowed risk


@dataclass(frozen=True)
class FailureMode:
    """How the best design would break one limit, under its tolerances and its environment.

    Attributes
    ----------
    failure, index : float or None
        The estimated probability p that it does, and the reliability index -Φ⁻¹(p). None if
        nothing is random.
    point : dict or None
        The design point: the likeliest way to break it, as built and with the environment. If
        nothing is random, the worst case. None if it is over seven standard deviations out.
    importance : dict
        Each uncertain input's part of the margin that is lost on the way there, the largest
        first. That is the tolerance to tighten.
    """

    failure: float | None
    index: float | None
    point: dict[str, Any] | None
    importance: dict[str, float]


@dataclass(frozen=True)
class Best:
    """The best design that meets every limit with probability alpha.

    Under uncertainty, to meet the limits is to be acceptable: safe throughout every range, and
    failing no more often than `max_failure`.

    Attributes
    ----------
    design : dict
        Its inputs, rounded. It is this rounded design that is certified.
    value : float
        The objective there; for an output, its median.
    bound : float
        With probability alpha, no design that meets the limits does better than this.
    probability : float
        That it meets every limit, under the models, however the outputs depend on each other.
    outputs : dict
        The median of each output; under uncertainty, in the nominal scenario.
    margins : dict
        For each side of each limit, the distance to it from the value that the output stays within
        with probability alpha; under uncertainty, in its critical scenarios.
    binding : tuple of str
        The limits that it is up against.
    is_run : bool
        Whether it is one of the runs. Under uncertainty no run is the design itself.
    failure, failure_std_error, failure_upper : float, dict by output, or None
        In the form of `max_failure`: its estimated probability of failure, the sampling error of
        that, and what it stays under with probability alpha.
    limits : dict of FailureMode
        Under uncertainty, for each side of each limit.
    """

    design: dict[str, Any]
    value: float
    bound: float
    probability: float
    outputs: dict[str, float]
    margins: dict[str, float]
    binding: tuple[str, ...]
    is_run: bool
    failure: float | dict[str, float] | None = None
    failure_std_error: float | dict[str, float] | None = None
    failure_upper: float | dict[str, float] | None = None
    limits: dict[str, FailureMode] = field(default_factory=dict)


def _risk(goal: Goal, points: Array) -> Array:
    """The summed probabilities that a limit breaks, at most 1.

    A classifier is unsure even at its own runs. At an exact run whose flag met the limit, that
    limit adds nothing.
    """
    total = np.zeros(len(points))
    for leaf, logs in Pointwise.at(goal.tree, points).logs.items():
        gp = leaf.gp
        is_shown = np.zeros(len(points), bool)
        if gp._is_binary and goal.is_exact:
            rows = Matcher(gp.x)(points)
            is_shown = (rows >= 0) & leaf.inequality.holds(gp.y[rows])
        total += np.where(is_shown, 0, np.exp(logs[BREAKS]))
    return np.minimum(total, 1)


def _certified(goal: Goal, points: Array, risk: float) -> Array:
    """Those of `points` that are allowed and safe enough, the cheapest first."""
    points = np.unique(points[goal.allows(points)], axis=0)
    points = points[_risk(goal, points) <= risk]
    return points[np.argsort(goal.median_cost(points), kind="stable")]


def roundings(goal: Goal, points: Array, rng: np.random.Generator) -> Array:
    """Many ways to round `points`, up and down, to each number of digits."""
    starts = np.resize(points, (_ROUNDINGS, points.shape[1]))
    moves = rng.random(starts.shape) < np.linspace(0, 1, _ROUNDINGS)[:, None]
    shifts = moves * rng.choice([-2, -1, -1, 1, 1, 2], starts.shape)
    return np.vstack([rounded(goal, starts, digits, shifts) for digits in DIGITS])


def certified_designs(goal: Goal, alpha: float, rng: np.random.Generator) -> Array:
    """Cheap designs that are certified, the cheapest first. Most are rounded, or runs."""
    risk = RISK_SHARE * (1 - alpha)
    if goal.is_listed:
        return _certified(goal, goal.domain.points, risk)
    search = Search(goal.thinned(_COMPONENTS), rng)
    z = float(-special.ndtri(risk))
    optima = search.optima(search.starts(_STARTS), z, _MOVES)
    paths = [search.path(each, [z * factor for factor in _SAFER]) for each in optima[:1]]
    paths += [search.path(each, [z / 2]) for each in optima[:1]]
    likely = search.screened[_risk(search.goal, search.screened) <= 2 * risk]
    likely = likely[np.argsort(search.goal.cost(likely))[:_ROUNDINGS]]
    found = _certified(goal, np.vstack([search.allowed(optima), *paths, likely, goal.runs]), risk)
    if not len(found):
        return found
    found = _certified(goal, np.vstack([found[:_ROUNDINGS], search.cloud(found[:1])]), risk)
    tidy = _certified(goal, roundings(goal, found[:_ROUNDED_FROM], rng), risk)
    return _certified(goal, np.vstack([tidy if len(tidy) else found, goal.runs]), risk)


def choose_best(goal: Goal, designs: Array, bound: float, prefers_runs: bool = True) -> Array:
    """Among certified `designs` that are about as cheap: a run, or else the roundest."""
    if goal.is_listed:
        return designs[0]
    costs = goal.median_cost(designs)
    size = max(abs(costs[0]), _LEAST_SIZE * goal.cost_spread)

    def is_as_cheap(loss: tuple[float, float, float]) -> Array:
        share, least, most = loss
        return costs <= costs[0] + np.clip(share * (costs[0] - bound), least * size, most * size)

    digits = digits_of(goal, designs)
    is_round_run = goal.is_run(designs) & np.isfinite(digits) & is_as_cheap(_RUN_LOSS)
    if prefers_runs and is_round_run.any():
        return designs[is_round_run][0]
    return designs[np.argmin(np.where(is_as_cheap(_ROUNDING_LOSS), np.minimum(digits, 99), np.inf))]


def nearby_designs(goal: Goal, point: Array) -> Array:
    """The design, and each small change of one input."""
    space = goal.space
    steps = np.where(space.is_integer, 1, _NEARBY * magnitudes(goal, point))
    steps = np.diag(np.where(space.is_categorical, 0, steps))
    nearby = np.clip(point + np.vstack([steps, -steps]), *goal.domain.bounds.T)
    return np.vstack([point, nearby])


def _binding(goal: Goal, point: Array, risk: float) -> list[int]:
    logs = Pointwise.at(goal.tree, nearby_designs(goal, point)).logs
    threshold = np.log(_BINDING_SHARE * risk)
    return [k for k, leaf in enumerate(goal.tree.leaves) if logs[leaf][BREAKS].max() > threshold]


def describe_best(
    goal: Goal, point: Array, bound: float, alpha: float, outputs: Mapping[str, Posterior]
) -> Best:
    """`bound` is on the cost, and `outputs` are the models of the problem's own."""
    points = point[None]
    tree = goal.tree
    margins = {
        label: leaf.margin(leaf.bounds(points, alpha)[0])
        for label, leaf in zip(tree.labels, tree.leaves, strict=True)
        if not leaf.gp._is_binary
    }
    cost = float(goal.median_cost(points)[0])
    return Best(
        design=goal.space.designs(points)[0],
        value=goal.sign * cost,
        bound=goal.sign * min(bound, cost),
        probability=float(1 - _risk(goal, points)[0]),
        outputs={name: float(gp.quantile(points, 0.5)[0]) for name, gp in outputs.items()},
        margins=margins,
        binding=tuple(tree.labels[k] for k in _binding(goal, point, RISK_SHARE * (1 - alpha))),
        is_run=bool(goal.is_run(points)[0]),
    )


def why_no_best(goal: Goal, alpha: float, rng: np.random.Generator) -> str:
    """Which limit is in the way, at the design that is likeliest to be safe."""
    search = Search(goal.thinned(_COMPONENTS), rng)
    optima = search.allowed(search.optima(search.starts(_STARTS), 0))
    points = np.vstack([search.screened, optima, search.cloud(optima), goal.runs])
    if not len(points):
        return "No design is certified: every one that the rules allow has crashed."
    point = points[[np.argmax(search.goal.log_coverage(points))]]
    pointwise = Pointwise.at(goal.tree, point)
    k = pointwise.binding[0]
    leaf = goal.tree.leaves[k]
    chance = 1 - np.exp(pointwise.logs[leaf][BREAKS, 0])
    remedies = "Add runs, widen the ranges, or relax that limit."
    return no_best_because(goal.tree.labels[k], chance, alpha, remedies)


def no_best_because(limit: str, chance: float, alpha: float, remedies: str) -> str:
    needed = 1 - RISK_SHARE * (1 - alpha)
    return (
        f"No design is certified. The limit in the way is {limit}: "
        "the design likeliest to be safe meets it with probability "
        f"{np.floor(1000 * chance) / 1000:g}, and a best design needs {needed:g}. {remedies}"
    )
