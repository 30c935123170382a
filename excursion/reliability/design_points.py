"""Where failure is likeliest, and which inputs drive it.

A design point, or most probable failure point (MPP), is the point of a limit-state surface that is
nearest to the origin of standard normal space, as in the first-order reliability method (FORM).
Here it only describes a failure region; the probability comes from importance sampling.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from excursion._core.arguments import Array
from excursion.problem.nataf import InputDistribution
from excursion.reliability.sequential_is import LimitState
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.volume import Volume

_MAX_REGIONS = 8  # for each limit
_MIN_SHARE = 0.01  # of the probability: a lesser region is not listed
_HALF_SPACE = 0.7  # of its distance: failures past this plane, square to a point's ray, are its own
_SAME_POINT = 0.3  # in standard deviations: two searches that end this near have found one point
_SOLVER_OPTIONS = {"maxiter": 30, "ftol": 1e-5}  # a point is quoted to three digits
_DIFFERENCE_STEP = 0.03  # wider than the steps of the tables of quantiles
_MAX_MISS = 0.02  # in standard deviations of the runs: a search that ends farther off has failed


@dataclass(frozen=True)
class Region:
    """One way to fail.

    Attributes
    ----------
    limit : str
        The one that breaks.
    share : float
        The region's fraction of the probability of failure.
    index : float
        The design point's distance from the origin of standard normal space (Hasofer and Lind's β).
    point : dict
        The FORM design point: the most probable failure point, by input.
    """

    limit: str
    share: float
    index: float
    point: dict[str, Any]


@dataclass(frozen=True)
class Reliability:
    """What lies behind a probability of failure p.

    Attributes
    ----------
    index, lower, upper : float
        The reliability index -Φ⁻¹(p), and its interval.
    regions : tuple of Region
        The ways to fail, the largest first.
    importance : dict
        Each input's fraction of the change in the normal scores' mean squares, given failure.
        For a flat limit these are the squared direction cosines of FORM.
    """

    index: float
    lower: float
    upper: float
    regions: tuple[Region, ...]
    importance: dict[str, float]


def _design_point(limit_state: LimitState, start: Array) -> Array:
    """min |u|² / 2 subject to g(u) ≤ 0, by a local search from a failure."""
    steps = _DIFFERENCE_STEP * np.eye(len(start))

    def violation(scores: Array) -> Array:
        means, _ = limit_state(np.atleast_2d(scores))
        return -limit_state.weights @ means

    def gradient(scores: Array) -> Array:
        forward, backward = np.split(violation(scores + np.vstack([steps, -steps])), 2)
        return (forward - backward) / (2 * _DIFFERENCE_STEP)

    found = optimize.minimize(
        lambda u: (u @ u / 2, u),
        start,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": violation, "jac": gradient},
        options=_SOLVER_OPTIONS,
    ).x
    succeeded = violation(found)[0] > -_MAX_MISS and found @ found < start @ start
    return found if succeeded else start


def _design_points(limit_state: LimitState, scores: Array, mass: Array) -> list[Array]:
    """One for each region in which the sample `scores` has a good part of its failure `mass`."""
    radii = np.linalg.norm(scores, axis=1)
    unexplained = mass.copy()
    found: list[Array] = []
    for _ in range(_MAX_REGIONS):
        if unexplained.sum() < _MIN_SHARE:
            break
        start = scores[np.where(unexplained > 0, radii, np.inf).argmin()]
        point = _design_point(limit_state, start)
        if all(np.linalg.norm(point - other) > _SAME_POINT for other in found):
            found.append(point)
        for ray in (start, point):
            unexplained[scores @ ray >= _HALF_SPACE * ray @ ray] = 0
    return found


def _regions(
    excursion_set: ExcursionSet,
    distribution: InputDistribution,
    scores: Array,
    mass: Array,
    seed: int,
) -> list[Region]:
    space = distribution.space
    fails = excursion_set.coverage < 0.5
    regions = []
    for k, leaf in enumerate(excursion_set._tree.leaves):
        limit_state = LimitState.of(leaf, distribution, np.random.default_rng(seed))
        own_mass = np.where(excursion_set.binding == k, mass, 0)
        points = np.array(_design_points(limit_state, scores, np.where(fails, own_mass, 0)))
        if len(points) == 0:
            continue
        nearest = np.linalg.norm(scores[:, None] - points, axis=2).argmin(axis=1)
        shares = np.bincount(nearest, own_mass, len(points)).tolist()
        designs = space.designs(space.solve(distribution.points(points)))
        for share, point, design in zip(shares, points, designs, strict=True):
            if share >= _MIN_SHARE:
                index = float(np.linalg.norm(point))
                regions.append(Region(excursion_set.limits[k], share, index, design))
    return sorted(regions, key=lambda region: -region.share)


def reliability(excursion_set: ExcursionSet, failure: Volume, seed: int) -> Reliability | None:
    """None unless the inputs are random."""
    domain = excursion_set.domain
    distribution, scores = domain._distribution, domain._scores
    if distribution is None or scores is None:
        return None
    # The sample's weights, given failure.
    mass = domain.weights * special.expit(-excursion_set._pointwise.log_odds)
    mass /= mass.sum() or 1
    changes = np.abs(mass @ distribution.correlate(scores) ** 2 - 1)
    names = [distribution.space.names[k] for k in distribution.varying]
    index, lower, upper = (-special.ndtri([failure.value, failure.upper, failure.lower])).tolist()
    return Reliability(
        index=index,
        lower=lower,
        upper=upper,
        regions=tuple(_regions(excursion_set, distribution, scores, mass, seed)),
        importance=dict(zip(names, (changes / changes.sum()).tolist(), strict=True)),
    )
