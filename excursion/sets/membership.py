"""Judging further designs against an estimate, on its domain or off it."""

from dataclasses import dataclass

import numpy as np

from excursion._core.arguments import Array, Seed
from excursion._core.duplicates import Matcher
from excursion.sets.domain import Domain
from excursion.sets.estimates import Estimate
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.pointwise import Pointwise
from excursion.sets.ranges.box_optimizer import within


@dataclass(frozen=True, eq=False)
class Membership:
    """Arrays of shape (n,), one entry for each design."""

    inside: Array
    coverage: Array
    on_domain: Array
    in_bounds: Array
    binding: Array


def judge(estimate: Estimate, points: Array, rng: Seed = None) -> Membership:
    """Say which of `points` (n, dim) are inside; none beyond the domain's bounds is.

    The estimate's guarantee does not cover points off its domain. Those that reach its level are
    inside only if they also pass a joint test of their own, at the same probability.
    """
    gamma = estimate.excursion_set
    on_domain = Matcher(gamma.domain.points)(points) >= 0
    in_bounds = on_domain | (within(gamma.domain.bounds, points) & gamma.allows(points))
    inside = in_bounds & estimate.contains(points)
    if (new := np.flatnonzero(inside & ~on_domain)).size:
        distinct, places = np.unique(points[new], axis=0, return_inverse=True)
        afresh = ExcursionSet.of(gamma.condition, Domain(distinct))
        inside[new] = afresh.conservative(estimate.alpha, rng=rng).mask[places]
    chances = Pointwise.at(gamma.condition, points)
    return Membership(inside, chances.coverage, on_domain, in_bounds, chances.binding)
