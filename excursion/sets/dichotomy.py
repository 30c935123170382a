"""The paper's conservative estimate (Algorithm 2): bisection, with GanMC at every step."""

import numpy as np
from scipy import special

from excursion._parallel import progress
from excursion.errors import InputError
from excursion.gp.field import Field
from excursion.orthant import GanMC
from excursion.orthant.box import Box
from excursion.orthant.estimate import Target
from excursion.orthant.probability import estimate_box, set_aside
from excursion.sets.ranking import MARGIN, Ranking, Step

# As shares of 1 - alpha: the standard error aimed for, and the risk that may be set aside.
_ERROR, _SET_ASIDE = 0.018, 0.001
_MOST_POINTS = 10_000


def _inclusion(
    ranking: Ranking,
    field: Field,
    size: int,
    alpha: float,
    target: Target,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """One field's probability that the first `size` points are all inside, and its error."""
    points = ranking.points[ranking.order[:size]]
    margins = ranking.event.margins_at(field, points)
    kept, charged = set_aside(special.ndtr(-margins), _SET_ASIDE * (1 - alpha))
    if len(kept) > _MOST_POINTS:
        raise InputError(
            f'method="ganmc" would need the covariance of {len(kept):,} points, past its limit '
            f'of {_MOST_POINTS:,}; use method="auto" or a coarser domain'
        )
    if not len(kept):
        return 1 - charged, 0.0
    if special.ndtr(margins.min()) < target.atol:  # all but certain to fail
        return 0.0, 0.0
    values = field.at(points[kept])
    cov = values.matrix() + np.diag(values.rounding)
    lower = np.full(len(kept), -np.inf)
    upper = margins[kept] * np.sqrt(values.variance / np.diagonal(cov))
    box = Box(cov, np.arange(len(kept)), np.sqrt(np.diagonal(cov)), lower, upper)
    estimate = estimate_box(box, GanMC(), target, rng)
    return max(np.exp(estimate.log_value) - charged, 0), np.exp(estimate.log_error)


def search(ranking: Ranking, alpha: float, rng: np.random.Generator) -> tuple[Step, ...]:
    """The sets that the bisection tried, in order, and last of all the one that it kept."""
    candidates, gp = ranking.candidates(alpha), ranking.gp
    error = _ERROR * (1 - alpha) / np.sqrt(gp.weights @ gp.weights)
    target = Target(error, against=alpha if len(gp.fields) == 1 else None)

    def attempt(size: int) -> Step:
        values, errors = np.transpose(
            [_inclusion(ranking, field, size, alpha, target, rng) for field in gp.fields]
        )
        total_error = float(np.linalg.norm(gp.weights * errors))
        return Step(int(size), ranking.level(size), float(gp.weights @ values), total_error)

    best, trace, left, right = ranking.bonferroni(candidates[0]), [], 0, len(candidates)
    with progress(None, "Bisecting", len(candidates).bit_length()) as bar:
        while right - left > 1:
            middle = (left + right) // 2
            trace.append(step := attempt(candidates[middle]))
            if step.probability - MARGIN * step.std_error >= alpha:
                best, left = step, middle
            else:
                right = middle
            bar.update()
    if not left and ranking.summed_risk[best.size] > _SET_ASIDE * (1 - alpha):
        # Bonferroni certifies this set, but its bound may be well under the probability.
        best = max(best, attempt(best.size), key=lambda step: step.probability)
    return (*trace, best)
