"""The best design that is certified under uncertainty, and the bound on any acceptable design.

The certificate is that of `sets/scenarios/design_set.py` for a set of one design, with a larger
sample and more critical scenarios, whose risks are summed. That sum may be only `RISK_SHARE` of
1 - alpha: the rest is the reserve for what lies between them, and for an optimum's seeking out the
model's errors.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import chunks
from excursion.gp.posterior import Posterior
from excursion.optimum.best import RISK_SHARE, Best, no_best_because, roundings
from excursion.optimum.rounding import DIGITS, digits_of, rounded
from excursion.optimum.search import Search
from excursion.optimum.uncertain import sora
from excursion.optimum.uncertain.drivers import binding_limits, failure_modes
from excursion.optimum.uncertain.goal import UncertainGoal
from excursion.sets.pointwise import BREAKS
from excursion.sets.scenarios.critical import FOR_ONE_DESIGN
from excursion.sets.scenarios.design_set import DesignSet

_COMPONENTS = 4  # as many as the certificate's guide has
_BOUND_COMPONENTS = 8
_SCREENED = 400  # designs of the domain
_RECENT_RUNS = 8  # a study's last runs lie near its optimum
_STARTS = 4
_ROUNDS = 3
_MOVES = 12  # of integers and levels
_BASINS = 2  # local optima that are followed up
_SAME_BASIN = 0.05  # of the cube's side
_CALIBRATIONS = 4
_CALIBRATED = 0.02  # of the cube's side: over a shorter move, a sample still serves

# For a study's history.
_ROUGH_COMPONENTS = 2
_ROUGH_SAMPLE = 1024

# Until a design passes: the model's z-score beyond one test's, and the goal's `spare`.
_SAFER = (
    (0.3, 0.002), (0.6, 0.005), (0.9, 0.01), (1.3, 0.02), (1.9, 0.05), (2.8, 0.1), (4.5, 0.3),
    (8.0, 0.8),
)  # fmt: skip
_GUIDED_STEPS = 4  # a search that needs more of those steps has been misled,
_SCREENED_UNGUIDED = 2000  # and then so many designs are tried,
_CLOUDS = 3  # and so many clouds around the best
_ROUNDING_LOSS = 2e-3  # of the cost: a rounder design that is dearer by more is not tested
_AT_ONCE = 8  # listed designs, for a certificate


def _certified(goal: UncertainGoal, designs: Array, risk: float) -> Array:
    if len(designs) == 0:
        return designs
    return designs[special.expit(-goal.reduced(designs, FOR_ONE_DESIGN).inner.score) <= risk]


def _cheapest_first(goal: UncertainGoal, designs: Array) -> Array:
    return designs[np.argsort(goal.median_cost(designs), kind="stable")]


def screened_designs(goal: UncertainGoal, count: int, rng: np.random.Generator) -> Array:
    """Some of the domain's designs, and those of the last runs; or all that are listed."""
    designs = goal.domain.points
    if not goal.is_listed:
        sample = designs[rng.permutation(len(designs))[:count]]
        designs = np.vstack([sample, goal.space.solve(goal.run_designs[-_RECENT_RUNS:])])
    return designs[goal.allows(designs)]


def _optima(goal: UncertainGoal, designs: Array, z: float) -> list[sora.Solution]:
    """Local optima that lie apart, the best first."""
    ranked = sora.screen(goal, designs, z)
    starts = np.vstack([ranked[sora.apart(goal, ranked, _STARTS)], goal.run_designs[-1:]])
    found = sora.solve(goal, starts, z, _ROUNDS)
    if goal.space.is_discrete.any():
        moved = sora.solve(goal, found[0].design[None], z, _ROUNDS, _MOVES)
        found = sorted(moved + found, key=lambda solution: solution.rank)
    rows = sora.apart(goal, np.array([each.design for each in found]), _BASINS, _SAME_BASIN)
    return [found[row] for row in rows]


def _calibrated(solution: sora.Solution, z: float, sign: int) -> sora.Solution:
    for _ in range(_CALIBRATIONS):
        goal = sora.with_samples(solution.goal, solution.design, z, sign)
        before = solution.design
        (solution,) = sora.solve(goal, before[None], z, 1 if goal.sampled else _ROUNDS)
        if len(sora.apart(goal, np.array([before, solution.design]), 2, _CALIBRATED)) == 1:
            break
    return solution


def _linearised(goal: UncertainGoal, design: Array, nearby: Array, z: float) -> Array:
    """The margins (n, any) at `nearby` designs, which are too many to judge by a sample."""
    stepped = goal.stepped(design)
    margins = goal.margins(stepped, z).T
    steps = np.diagonal(stepped[1:] - design)
    slopes = (margins[1:] - margins[0]) / np.where(steps == 0, np.inf, steps)[:, None]
    return np.asarray(margins[0] + (nearby - design) @ slopes)


def _roundings(solution: sora.Solution, z: float, rng: np.random.Generator) -> Array:
    """For each number of digits, the cheapest that solves its problem; the cheapest first."""
    goal, design = solution.goal, solution.design[None]
    tried = np.unique(roundings(goal, design, rng), axis=0)
    tried = tried[goal.allows(tried) & (_linearised(goal, design[0], tried, z) >= 0).all(axis=1)]
    if len(tried) == 0:
        nearest = np.vstack([rounded(goal, design, DIGITS[-1]), goal.space.solve(design)])
        return nearest[goal.allows(nearest)][:1]
    costs = goal.cost(tried)
    is_cheap = costs <= costs.min() + _ROUNDING_LOSS * abs(costs.min())
    tried = tried[is_cheap][np.argsort(costs[is_cheap])]
    _, first = np.unique(digits_of(goal, tried), return_index=True)
    return tried[np.sort(first)]


def _ever_safer(solution: sora.Solution, z: float, rng: np.random.Generator) -> Iterator[Array]:
    for more_z, spare in _SAFER:
        goal = replace(solution.goal, spare=spare)
        (solution,) = sora.solve(goal, solution.design[None], z + more_z, 2)
        yield _roundings(solution, z + more_z, rng)


def _first_certified(goal: UncertainGoal, designs: Array, risk: float) -> Array:
    """The cheapest few of `designs` that are certified."""
    if len(designs) == 0:
        return designs
    # A certificate sums the risks of several scenarios like the one that this looks at.
    logs = goal.reduced(designs).logs
    is_likely = sum(np.exp(each[BREAKS]) for each in logs.values()) <= risk / 2
    likely = _cheapest_first(goal, designs[is_likely])
    for part in chunks(len(likely), _AT_ONCE):
        found = _certified(goal, likely[part], risk)
        if len(found):
            return found
    return designs[:0]


def _with_cheaper(goal: UncertainGoal, found: Array, designs: Array, risk: float) -> Array:
    """What was `found`, and any of `designs` that is certified and cheaper; the cheapest first."""
    least = goal.median_cost(found).min(initial=np.inf)
    tidy = np.unique(rounded(goal, designs, DIGITS[1]), axis=0)
    cheaper = tidy[goal.allows(tidy) & (goal.thinned(1).cost(tidy) < least)]
    return _cheapest_first(goal, np.vstack([found, _first_certified(goal, cheaper, risk)]))


def certified_designs(goal: UncertainGoal, alpha: float, rng: np.random.Generator) -> Array:
    """Cheap designs that are certified, the cheapest first."""
    risk = RISK_SHARE * (1 - alpha)
    screened = screened_designs(goal, _SCREENED, rng)
    if goal.is_listed or len(screened) == 0:
        return _first_certified(goal, screened, risk)

    z = float(-special.ndtri(risk))
    found = screened[:0]
    is_guided = False
    for optimum in _optima(goal.thinned(_COMPONENTS), screened, z):
        least = goal.median_cost(found).min(initial=np.inf)
        if optimum.rank[1] >= least or (optimum.rank[0] and len(found)):
            break
        calibrated = _calibrated(optimum, z + _SAFER[0][0], 1)
        for step, designs in enumerate(_ever_safer(calibrated, z, rng)):
            if len(_certified(goal, designs[:1], risk)):
                is_guided |= step < _GUIDED_STEPS
                found = np.vstack([found, designs[:1], _certified(goal, designs[1:], risk)])
                break
            if optimum.rank[0]:  # even the least that is asked cannot be met
                break
    found = _with_cheaper(goal, found, screened, risk)
    if not is_guided:
        # The few components of the search are unlike the whole model, which must then lead.
        found = _with_cheaper(goal, found, screened_designs(goal, _SCREENED_UNGUIDED, rng), risk)
        for _ in range(_CLOUDS):
            found = _with_cheaper(goal, found, Search(goal, rng).cloud(found[:1]), risk)
    return found


def _optimism(goal: UncertainGoal, alpha: float) -> float:
    return float(special.ndtri(RISK_SHARE * (1 - alpha) / (len(goal.groups) + 1)))


def _design_set(goal: UncertainGoal) -> DesignSet:
    return DesignSet(goal.tree, goal.domain, goal.scenarios, goal.seed)


def lower_bound(goal: UncertainGoal, alpha: float, rng: np.random.Generator) -> float:
    """The least cost when every output, and the sampling error, errs favourably."""
    z = _optimism(goal, alpha)
    if goal.is_listed:
        possible = _design_set(goal).outer(alpha + special.ndtr(z), rng=rng).mask
        designs = goal.domain.points[possible & goal.allows(goal.domain.points)]
        costs = goal.thinned(_BOUND_COMPONENTS).cost(designs, z)
        return goal.precise_cost(designs[costs.argmin()], z) if len(designs) else np.inf

    hopeful = goal.thinned(_BOUND_COMPONENTS)
    if goal.scenarios.ranged:  # each limit at its own worst case would overstate their union
        singles = [replace(group, leaves=[k]) for group in goal.groups for k in group.leaves]
        hopeful = replace(hopeful, groups=singles)
    screened = screened_designs(goal, _SCREENED, rng)
    optima = _optima(hopeful, screened, z) if len(screened) else []
    found = [_calibrated(each, z, -1) for each in optima if not each.rank[0]]
    return min((goal.precise_cost(each.design, z) for each in found), default=np.inf)


def rough_costs(goal: UncertainGoal, alpha: float, rng: np.random.Generator) -> tuple[float, float]:
    """About the best design's cost and the bound, with no certificate."""
    goal = goal.thinned(_ROUGH_COMPONENTS)
    designs = screened_designs(goal, _SCREENED, rng)

    def least_cost(z: float) -> float:
        ranked = sora.screen(goal, designs, z)
        if goal.is_listed:
            return float(goal.cost(ranked[:1], min(z, 0))[0])
        starts = np.vstack([ranked[:1], goal.run_designs[-1:]])
        found = sora.solve(goal, starts, z, 2)[0]
        if goal.scenarios.random and not found.rank[0]:
            sampled = sora.with_samples(found.goal, found.design, z, 0, _ROUGH_SAMPLE)
            (found,) = sora.solve(sampled, found.design[None], z, 1)
        return np.inf if found.rank[0] else found.rank[1]

    z = float(-special.ndtri(RISK_SHARE * (1 - alpha))) + _SAFER[1][0]
    return least_cost(z), least_cost(_optimism(goal, alpha))


def _by_group(goal: UncertainGoal, values: Sequence[float]) -> float | dict[str, float] | None:
    """In the form of the problem's `max_failure`."""
    if not goal.scenarios.random:
        return None
    if goal.groups[0].output is None:
        return values[0]
    return {str(group.output): value for group, value in zip(goal.groups, values, strict=True)}


def describe_best(
    goal: UncertainGoal, point: Array, bound: float, alpha: float, outputs: Mapping[str, Posterior]
) -> Best:
    """`bound` is on the cost, and `outputs` are the models of the problem's own."""
    points, tree = point[None], goal.tree
    reduction = goal.reduced(points, FOR_ONE_DESIGN)
    margins = {
        label: min(map(leaf.margin, leaf.bounds(critical.inner[0], alpha)))
        for label, leaf, critical in zip(tree.labels, tree.leaves, reduction.critical, strict=True)
        if not leaf.gp._is_binary
    }
    failures = _design_set(goal)._failure(points, alpha, certified=np.ones(1, bool))
    value, std_error, upper = (
        _by_group(goal, [float(each[k][0]) for each in failures.values()]) for k in range(3)
    )
    modes = failure_modes(goal.thinned(_BOUND_COMPONENTS), goal, point, alpha, failures)
    nominal = goal.scenarios.nominal(points)
    cost = goal.precise_cost(point)
    return Best(
        design=goal.space.designs(points)[0],
        value=goal.sign * cost,
        bound=goal.sign * min(bound, cost),
        probability=float(special.expit(reduction.inner.score[0])),
        outputs={name: float(gp.quantile(nominal, 0.5)[0]) for name, gp in outputs.items()},
        margins=margins,
        binding=binding_limits(goal.thinned(_COMPONENTS), point, modes, reduction.inner, alpha),
        is_run=False,
        failure=value,
        failure_std_error=std_error,
        failure_upper=upper,
        limits=modes,
    )


def why_no_best(goal: UncertainGoal, alpha: float, rng: np.random.Generator) -> str:
    """Which limit is in the way, at the design that is likeliest to be acceptable."""
    designs = screened_designs(goal, _SCREENED, rng)
    if len(designs) == 0:
        return "No design is certified: the objective has no value at any that the rules allow."
    pointwise = _design_set(goal)._at(designs)
    row = int(pointwise.log_odds.argmax())
    k = pointwise.binding[row]
    chance = float(1 - np.exp(pointwise.logs[goal.tree.leaves[k]][BREAKS, row]))
    remedies = "Add runs, widen the ranges, tighten the tolerances, or relax that limit."
    return no_best_because(goal.tree.labels[k], chance, alpha, remedies)
