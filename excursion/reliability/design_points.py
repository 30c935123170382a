"""Where failure is likeliest, and which inputs drive it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from excursion._core.arguments import Array
from excursion.analysis.domains import Sample
from excursion.reliability.sequential_is import Margins
from excursion.sets.question import Question
from excursion.sets.volume import Volume

_MOST_REGIONS, _LEAST_SHARE = 8, 0.01  # of the probability: a lesser region is not listed
_BEYOND = 0.7  # of its distance: failures past this plane, square to a point's ray, are its own
_SAME = 0.3  # in standard deviations: two searches that end this near have found one point
_SOLVER = {"maxiter": 30, "ftol": 1e-5}  # a point is quoted to three digits
_STEP = 0.03  # of a central difference, wider than the steps of the laws' tables
_OFF_LIMIT = 0.02  # in standard deviations of the runs: a search that ends so far off has failed


@dataclass(frozen=True)
class Region:
    """One way to fail: the `limit` broken, its `share` of the probability, its likeliest `point`,
    and that point's distance from the median in standard normal space, `index`."""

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
    regions : tuple
        Each with the `limit` that breaks, its `share` of p, its likeliest `point` and that
        point's own `index`; the largest first.
    importance : dict
        Each input's share in how far the mean squares of the normal scores move, given failure.
        For a flat limit these are the squared direction cosines of FORM.
    """

    index: float
    lower: float
    upper: float
    regions: tuple[Region, ...]
    importance: dict[str, float]


def _likeliest(margins: Margins, start: Array) -> Array:
    """The nearest scores at which the limit breaks, by a local search from a failure."""
    steps = _STEP * np.eye(len(start))

    def depth(scores: Array) -> Array:
        return -margins.weights @ margins(np.atleast_2d(scores))[0]

    def slope(scores: Array) -> Array:
        return np.subtract(*depth(scores + np.vstack([steps, -steps])).reshape(2, -1)) / (2 * _STEP)

    found = optimize.minimize(
        lambda u: (u @ u / 2, u), start, jac=True, method="SLSQP", options=_SOLVER,
        constraints={"type": "ineq", "fun": depth, "jac": slope},
    ).x  # fmt: skip
    return found if depth(found)[0] > -_OFF_LIMIT and found @ found < start @ start else start


def _regions(gamma: Question, sample: Sample, mass: Array, seed: int) -> list[Region]:
    scores, found = sample.scores, []
    radii, fails = np.linalg.norm(scores, axis=1), gamma.coverage < 0.5
    for place, side in enumerate(gamma.condition.sides):
        margins = Margins.of(side, sample.scatter, np.random.default_rng(seed))
        own, centres = mass * (gamma.binding == place), list[Array]()
        left = own * fails
        for _ in range(_MOST_REGIONS):
            if left.sum() < _LEAST_SHARE:
                break
            start = scores[np.where(left > 0, radii, np.inf).argmin()]
            centre = _likeliest(margins, start)
            if all(np.linalg.norm(centre - other) > _SAME for other in centres):
                centres.append(centre)
            for ray in (start, centre):
                left = left * (scores @ ray < _BEYOND * ray @ ray)
        if not centres:
            continue
        space, points = sample.scatter.space, sample.scatter.points(np.array(centres))
        nearest = np.linalg.norm(scores[:, None] - centres, axis=2).argmin(axis=1)
        shares = np.bincount(nearest, own, len(centres)).tolist()
        rows = zip(shares, centres, space.designs(space.solve(points)), strict=True)
        found += [Region(gamma.limits[place], s, float(np.linalg.norm(c)), p) for s, c, p in rows]
    return sorted((r for r in found if r.share >= _LEAST_SHARE), key=lambda r: -r.share)


def reliability(gamma: Question, failure: Volume, seed: int) -> Reliability | None:
    """None unless the inputs are random."""
    if not isinstance(sample := gamma.domain, Sample):
        return None
    mass = sample.weights * special.expit(-gamma.chances.log_odds)
    mass, scatter = mass / (mass.sum() or 1), sample.scatter
    moves = np.abs(mass @ (sample.scores @ scatter.root.T) ** 2 - 1)
    names = [scatter.space.names[k] for k in scatter.laws]
    importance = dict(zip(names, (moves / moves.sum()).tolist(), strict=True))
    index, lower, upper = -special.ndtri([failure.value, failure.upper, failure.lower])
    regions = tuple(_regions(gamma, sample, mass, seed))
    return Reliability(float(index), float(lower), float(upper), regions, importance)
