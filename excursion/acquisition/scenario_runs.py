"""The next runs of a study with an objective under uncertainty: a design and a scenario together.

The design is the optimum when the models err favourably, or by turns when they are right. The
scenario is the one, near a design point or a worst case of that design, whose run would most reduce

    Σ over the limits and the cost, of the mean of (z · std - gap)⁺ / |∇ gap|,

which is about how far the design would have to move to be certified.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.acquisition.lookahead import Lookahead
from excursion.acquisition.space_filling import SAME_DESIGN, RankDistance
from excursion.gp.posterior import Posterior
from excursion.gp.update import thinned
from excursion.optimum.uncertain import sora
from excursion.optimum.uncertain.best import screened_designs
from excursion.optimum.uncertain.goal import STEP, UncertainGoal
from excursion.sets.domain import Domain, unit_sobol

_COMPONENTS = 2
_SCREENED = 128
_STARTS = 2  # beside the design of the last run
_ROUNDS = 2
_MOVES = 4  # of integers and levels
_OPTIMISM = (-2.0, 0.0)  # standard deviations, by turns
_CERTIFYING_Z = 3.0  # about what a certificate asks
_LAST_RUNS = 0.1  # of the runs so far: so near the end of a budget, they go where it can be given
_AROUND = 16  # scenarios on the limit around each design point
_MIN_GRADIENT = 1e-3  # in spreads of the runs: no design makes up for a limit that is so flat


class _Doubt(NamedTuple):
    """Scenarios at which one model's uncertainty holds the design back, in spreads of its runs."""

    gp: Posterior
    points: Array
    gap: Array
    std: Array
    weight: float

    def loss(self, explained: Array) -> Array:
        """Once these fractions (points, any) of the variance are explained."""
        std = self.std[:, None] * np.sqrt(1 - explained)
        shortfall = np.maximum(_CERTIFYING_Z * std - np.maximum(self.gap, 0)[:, None], 0)
        return np.asarray(self.weight * shortfall.mean(axis=0))


def _design(goal: UncertainGoal, z: float, rng: np.random.Generator) -> Array:
    ranked = sora.screen(goal, screened_designs(goal, _SCREENED, rng), z)
    if goal.is_listed:
        return ranked[0]
    starts = np.vstack([goal.run_designs[-1:], ranked[sora.apart(goal, ranked, _STARTS)]])
    best = sora.solve(goal, starts, z, 1)[0]
    (best,) = sora.solve(goal, best.design[None], z, _ROUNDS, _MOVES)
    return goal.space.solve(best.design[None])[0]


def _on_limit(centre: Array, rng: np.random.Generator) -> Array:
    """The design point, and where failures lie around it: on the plane square to its ray."""
    if len(centre) < 2:
        return centre[None]
    offsets = special.ndtri(unit_sobol(len(centre), _AROUND, rng))
    offsets -= np.outer(offsets @ centre, centre) / max(centre @ centre, 1e-12)
    return np.vstack([centre, centre + offsets])


def _weight(values: Array) -> float:
    return 1 / max(float(np.linalg.norm(values[1:] - values[0])) / STEP, _MIN_GRADIENT)


def _doubts(goal: UncertainGoal, design: Array, rng: np.random.Generator) -> list[_Doubt]:
    scenarios = goal.scenarios
    stepped = goal.stepped(design)
    doubts = []
    cases = sora.cases_at(goal, design[None], _CERTIFYING_Z)
    for leaf, guide, own in zip(goal.tree.leaves, goal.guides, cases, strict=True):
        for c in np.flatnonzero(own.is_rival[0]):
            scores, positions = own.scores[0, c], own.positions[0, c]
            at_centre = guide(scenarios.points(stepped, scores, positions))
            points = scenarios.points(design, _on_limit(scores, rng), positions)
            std = guide(points).std
            gap = np.full(len(points), at_centre.mean[0])
            doubts.append(_Doubt(leaf.gp, points, gap, std, _weight(at_centre.mean)))
    if isinstance(goal.objective, Posterior):
        component = thinned(goal.objective, 1).components[0]
        at = goal.cost_scenarios(stepped)
        mean, std = (
            each.reshape(len(stepped), -1) / component.latent_spread
            for each in component.marginals(at.reshape(-1, at.shape[-1]))
        )
        rows = rng.permutation(mean.shape[1])[:_AROUND]
        points = at[0].reshape(-1, at.shape[-1])[rows]
        # Its error moves no design, and only widens the bound, by one side of an interval.
        weight = _weight(mean.mean(axis=1)) / 2
        doubts.append(_Doubt(goal.objective, points, np.zeros(len(rows)), std[0, rows], weight))
    return doubts


def _gains(doubt: _Doubt, candidates: Array, planned: Array) -> Array:
    component = thinned(doubt.gp, 1).components[0]
    lookahead = Lookahead(component, np.vstack([doubt.points, candidates, planned]))
    own, runs, earlier = np.split(
        np.arange(len(lookahead.explained)), np.cumsum([len(doubt.points), len(candidates)])
    )
    for row in earlier:
        lookahead.plan(row)
    before = doubt.loss(lookahead.explained[own, None])
    return before - doubt.loss(lookahead.explained_with(own, runs))


def _next_run(
    goal: UncertainGoal, z: float, planned: Array, ranks: RankDistance, rng: np.random.Generator
) -> Array:
    """Of shape (1, dim), or (0, dim) if there is nothing left to run."""
    doubts = _doubts(goal, _design(goal, z, rng), rng)
    doubts = [each for each in doubts if each.loss(np.zeros((len(each.points), 1)))[0] > 0]
    taken = np.vstack([goal.tree.runs, goal.crashed, planned])
    if doubts:
        candidates = goal.scenarios.within_reach(np.vstack([each.points for each in doubts]))
        gains = sum(_gains(doubt, candidates, planned) for doubt in doubts)
        gains = gains * ranks.crash_penalty(candidates, goal.tree.runs, goal.crashed)
        if goal.is_exact:
            gains[ranks.gaps(candidates, taken) <= SAME_DESIGN] = 0
        if gains.max() > 0:
            return candidates[[gains.argmax()]]
    return ranks.fill(1, taken, rng)  # the most that a run can then do is to test the models


def choose_scenarios(
    goal: UncertainGoal,
    run_domain: Domain,
    n: int,
    pending: Array,
    n_left: float,
    rng: np.random.Generator,
) -> Array:
    """Up to `n` runs. The budget has room for `n_left`, which is infinite if there is none."""
    goal = goal.thinned(_COMPONENTS)
    ranks = RankDistance(run_domain.points)
    planned = pending
    for j in range(n):
        n_runs = len(goal.tree.runs) + len(goal.crashed) + len(planned)
        z = _OPTIMISM[n_runs % len(_OPTIMISM)]
        if n_left - j <= max(_LAST_RUNS * n_runs, 1):
            z = _CERTIFYING_Z / 2
        planned = np.vstack([planned, _next_run(goal, z, planned, ranks, rng)])
    return planned[len(pending) :]
