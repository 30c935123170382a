"""The paper's conservative estimate (Algorithm 2): bisection, with GanMC at every step.

It bounds the same sum over outputs and fields as `inclusion.py`, one size at a time.
"""

import numpy as np
from scipy import special

from excursion._core.parallel import progress
from excursion.errors import InputError
from excursion.orthant import GanMC
from excursion.orthant.box.standardize import Box
from excursion.orthant.estimators.base import Target
from excursion.orthant.probability import estimate_box, set_aside
from excursion.sets.conservative.budget import SET_ASIDE, Term
from excursion.sets.conservative.ranking import ConstraintRows, Ranking, Step

_ERROR = 0.018  # the standard error aimed for, as a share of 1 - alpha; each step pays for it anew
_COARSER = 4  # with that error, more may be set aside than in the default search
_SPENT = 0.5  # standard errors: past a set with less to spare, the search would follow noise
_ALIKE = 0.3  # sets within this share of each other's size can share their active count
_MOST_POINTS = 10_000  # GanMC takes a dense covariance, here of 800 MB


def _inclusion(
    demands: ConstraintRows,
    term: Term,
    allowance: float,
    target: Target,
    counts: dict[Term, int | None],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """One field's probability of meeting all the demands, and its error.

    `counts` keeps each term's number of active dimensions, to spare choosing it again.
    """
    margins = demands.margins(term.component)
    kept, charged = set_aside(special.ndtr(-margins), allowance)
    ranks, point = np.unique(demands.rank[kept], return_inverse=True)
    if len(ranks) > _MOST_POINTS:
        raise InputError(
            f'method="ganmc" would need the covariance of {len(ranks):,} points, past its limit '
            f'of {_MOST_POINTS:,}; use method="auto" or a coarser domain'
        )
    if not len(kept):
        return 1 - charged, 0.0
    if special.ndtr(margins.min()) < target.atol:  # all but certain to fail
        return 0.0, 0.0
    values, signs = (
        term.gp.components[term.component].at(demands.points[ranks]),
        demands.signs[kept],
    )
    cov = values.matrix() + np.diag(values.rounding)
    # By symmetry, lower limits alone are upper limits, for which GanMC was made.
    below = (signs < 0) & bool(np.ptp(signs))
    limits = np.full((2, len(ranks)), np.inf)
    np.minimum.at(limits, (below.astype(int), point), margins[kept])
    upper, lower = limits * np.sqrt(values.variance / np.diagonal(cov))
    box = Box(cov, np.arange(len(ranks)), np.sqrt(np.diagonal(cov)), -lower, upper)
    estimate = estimate_box(box, GanMC(n_active=counts.get(term)), target, rng)
    counts[term] = estimate.details.get("n_active")
    return max(np.exp(estimate.log_value) - charged, 0), np.exp(estimate.log_error)


def search(ranking: Ranking, alpha: float, rng: np.random.Generator) -> tuple[Step, ...]:
    """The sets that the bisection tried, in order, and last of all the one that it kept."""
    candidates, models = ranking.candidates(alpha), ranking.models
    terms = [Term(gp, c) for gp in models for c in range(len(gp.components))]
    weights = np.array([term.weight for term in terms])
    error = _ERROR * (1 - alpha) / np.sqrt(weights @ weights)
    target = Target(error, against=alpha if len(terms) == 1 else None)
    allowance = _COARSER * SET_ASIDE * (1 - alpha) / len(models)
    counts: dict[Term, int | None] = {}

    def attempt(size: int) -> Step:
        demands = {gp: ranking.demands(gp, size) for gp in models}
        values, errors = np.transpose(
            [_inclusion(demands[term.gp], term, allowance, target, counts, rng) for term in terms]
        )
        failure = min(weights @ (1 - values), 1)
        return ranking.step(size, failure, float(np.linalg.norm(weights * errors)))

    best, trace, left, right = ranking.bonferroni(candidates[0]), [], 0, len(candidates)
    with progress(None, "Bisecting", len(candidates).bit_length()) as bar:
        while right - left > 1:
            middle = (left + right) // 2
            if candidates[right - 1] - candidates[left] > _ALIKE * candidates[middle]:
                counts.clear()
            trace.append(step := attempt(candidates[middle]))
            if step.passes(alpha):
                best, left = step, middle
                if not step.passes(alpha + _SPENT * step.std_error):
                    break
            else:
                right = middle
            bar.update()
    if not left and ranking.union_bound[best.size] > SET_ASIDE * (1 - alpha):
        # Bonferroni certifies this set, but its bound may be well under the probability.
        best = max(best, attempt(best.size), key=lambda step: step.probability)
    return (*trace, best)
