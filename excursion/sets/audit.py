"""An audit of a set by runs drawn at random from it. It rests on no model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.sets.estimates import Estimate
from excursion.sets.ranges.unit_cube import UnitCube

# A run is a planned design if it is this near in every input: as a share of the range, which
# allows four digits; or of the value itself, which allows the six that programs often print.
_OF_RANGE, _OF_VALUE = 2e-4, 5e-6


@dataclass(frozen=True)
class Audit:
    """The planned runs, and how many did not show that their design is safe.

    Attributes
    ----------
    violations : int
        All those that broke a limit, `crashed` or are `missing`.
    unsafe_share_at_most : float
        Of the set, with confidence `alpha`: Clopper and Pearson's exact one-sided bound.
    """

    runs: int
    violations: int
    crashed: int
    missing: int
    unsafe_share_at_most: float
    alpha: float


def draw_plan(estimate: Estimate, count: int, rng: np.random.Generator) -> Array:
    """The rows of the domain to run, drawn from the set by their weights.

    Equal weights are drawn without repeats, under which the binomial bound only gains slack.
    """
    rows = np.flatnonzero(estimate.mask)
    weights = estimate.excursion_set.domain.weights[rows]
    if not weights.sum() > 0:
        raise InputError("the conservative set is empty, so there is nothing to verify; add runs")
    if np.ptp(weights):
        return rng.choice(rows, count, p=weights / weights.sum())
    return rng.permutation(rows)[:count]


def nearest_planned(estimate: Estimate, plan: Array, x: Array) -> Array:
    """For each run at `x`, the row of the domain that it was planned as, or -1."""
    gamma, rows = estimate.excursion_set, np.unique(plan)
    cube = UnitCube(gamma)
    planned, (low, high) = cube.scaled(gamma.domain.points[rows]), cube.scaled(cube.bounds.T)
    allowed = np.maximum(_OF_RANGE * (high - low), _OF_VALUE * np.abs(planned))
    allowed = np.where(cube.whole | cube.choices, 0, allowed) + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        gaps = np.array([(np.abs(planned - run) / allowed).max(axis=1) for run in cube.scaled(x)])
    gaps = gaps.reshape(len(x), len(rows))
    return np.where(gaps.min(axis=1) <= 1, rows[gaps.argmin(axis=1)], -1)


def meets_limits(estimate: Estimate, outputs: Mapping[str, Array]) -> Array:
    """Whether each run has every output, and meets every limit on them."""
    condition = estimate.excursion_set.condition
    finished = np.isfinite(list(outputs.values())).all(axis=0)
    # A model with no column is that of whether a run finishes.
    values = {gp: outputs.get(name, finished + 0.0) for gp, name in condition.names.items()}
    for side in condition.sides:
        if side.inequality.binary:
            values[side.gp] = side.inequality.coded(values[side.gp])
    return finished & condition.holds(values)


def audit(estimate: Estimate, plan: Array, rows: Array, outputs: Mapping[str, Array]) -> Audit:
    """Judge the runs, which were made at `rows` of the domain. A design's worst run counts."""
    crashed = np.isin(plan, rows[~np.isfinite(list(outputs.values())).all(axis=0)])
    missing = ~np.isin(plan, rows)
    violations = int((missing | np.isin(plan, rows[~meets_limits(estimate, outputs)])).sum())
    n, alpha = len(plan), estimate.alpha
    weights = estimate.excursion_set.domain.weights[estimate.mask]
    if violations == n or (n == len(weights) and not np.ptp(weights)):
        bound = violations / n  # every design of the set was run, or none passed
    else:
        bound = float(special.betaincinv(violations + 1, n - violations, alpha))
    return Audit(n, violations, int(crashed.sum()), int(missing.sum()), bound, alpha)
