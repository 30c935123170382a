"""The paper's conservative estimate (Algorithm 2): bisection, with GanMC at every step.

It bounds the same sum over outputs and components as `search.py`, one size at a time.
"""

import numpy as np
from scipy import special

from excursion._core.parallel import progress
from excursion.errors import InputError
from excursion.orthant import GanMC
from excursion.orthant.box.standardize import Box
from excursion.orthant.estimators.base import Target
from excursion.orthant.probability import drop_negligible, estimate_box
from excursion.sets.conservative.budget import NEGLIGIBLE_RISK, Term, terms_of
from excursion.sets.conservative.ranking import ConstraintRows, Ranking, Step

_TARGET_STD_ERROR = 0.018  # as a fraction of 1 - alpha; each step pays for it anew
_NEGLIGIBLE_RISK_FACTOR = 4  # with that error, more may be dropped than in the default search
_MIN_SPARE_Z = 0.5  # past a set that passes by fewer standard errors, the search would follow noise
_SIMILAR_SIZE = 0.3  # sets within this fraction of each other's size share their active dimensions
_MAX_POINTS = 10_000  # GanMC takes a dense covariance, here of 800 MB


def _inclusion_probability(
    constraints: ConstraintRows,
    term: Term,
    negligible_risk: float,
    target: Target,
    n_active: dict[Term, int | None],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """One component's probability of meeting all the constraints, and its standard error.

    `n_active` keeps each term's number of active dimensions, to spare choosing it again.
    """
    z = constraints.z_scores(term.c)
    sampled, dropped_risk = drop_negligible(special.ndtr(-z), negligible_risk)
    ranks, point_of_row = np.unique(constraints.rank[sampled], return_inverse=True)
    if len(ranks) > _MAX_POINTS:
        raise InputError(
            f'method="ganmc" would need the covariance of {len(ranks):,} points, past its limit '
            f'of {_MAX_POINTS:,}; use method="auto" or a coarser domain'
        )
    if len(sampled) == 0:
        return 1 - dropped_risk, 0.0
    if special.ndtr(z.min()) < target.atol:  # all but certain to fail
        return 0.0, 0.0

    predictive = term.component.predictive(constraints.points(ranks))
    cov = predictive.matrix() + np.diag(predictive.rounding)
    # By symmetry, lower limits alone are upper limits, for which GanMC was made.
    signs = constraints.signs[sampled]
    is_lower = signs < 0 if np.ptp(signs) else np.zeros(len(signs), bool)
    tightest = np.full((2, len(ranks)), np.inf)
    np.minimum.at(tightest, (is_lower.astype(int), point_of_row), z[sampled])
    upper, minus_lower = tightest * np.sqrt(predictive.variance / np.diagonal(cov))
    box = Box(cov, np.arange(len(ranks)), np.sqrt(np.diagonal(cov)), -minus_lower, upper)

    estimate = estimate_box(box, GanMC(n_active=n_active.get(term)), target, rng)
    n_active[term] = estimate.details.get("n_active")
    return max(np.exp(estimate.log_value) - dropped_risk, 0), np.exp(estimate.log_error)


def search(ranking: Ranking, alpha: float, rng: np.random.Generator) -> tuple[Step, ...]:
    """The sets that the bisection tried, in order, and last of all the one that it kept."""
    candidates = ranking.candidates(alpha)
    allowed = 1 - alpha
    terms = terms_of(ranking.models)
    weights = np.array([term.weight for term in terms])
    std_error = _TARGET_STD_ERROR * allowed / np.sqrt(weights @ weights)
    target = Target(std_error, against=alpha if len(terms) == 1 else None)
    negligible_risk = _NEGLIGIBLE_RISK_FACTOR * NEGLIGIBLE_RISK * allowed / len(ranking.models)
    n_active: dict[Term, int | None] = {}

    def attempt(size: int) -> Step:
        rows = {gp: ranking.constraints(gp, size) for gp in ranking.models}
        each = [
            _inclusion_probability(rows[term.gp], term, negligible_risk, target, n_active, rng)
            for term in terms
        ]
        probabilities, errors = np.transpose(each)
        failure = min(weights @ (1 - probabilities), 1)
        return ranking.step(size, failure, float(np.linalg.norm(weights * errors)))

    best = ranking.bonferroni(candidates[0])
    trace = []
    left = 0
    right = len(candidates)
    with progress(None, "Bisecting", len(candidates).bit_length()) as bar:
        while right - left > 1:
            middle = (left + right) // 2
            if candidates[right - 1] - candidates[left] > _SIMILAR_SIZE * candidates[middle]:
                n_active.clear()
            step = attempt(candidates[middle])
            trace.append(step)
            if step.passes(alpha):
                best = step
                left = middle
                if not step.passes(alpha + _MIN_SPARE_Z * step.std_error):
                    break
            else:
                right = middle
            bar.update()
    if left == 0 and ranking.union_bound[best.size] > NEGLIGIBLE_RISK * allowed:
        # Bonferroni certifies this set, but its bound may be well under the probability.
        best = max(best, attempt(best.size), key=lambda step: step.probability)
    return (*trace, best)
