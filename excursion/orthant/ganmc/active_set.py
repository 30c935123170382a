"""Choosing the active dimensions: the few variables that carry most of the risk."""

import numpy as np
from scipy.spatial.distance import cdist

from excursion._core.arguments import Array
from excursion._core.cholesky import GENZ, GIVEN
from excursion.orthant.box.standardize import Box
from excursion.orthant.estimators import normal
from excursion.orthant.estimators.base import Target
from excursion.orthant.estimators.methods import Genz

RULES = ("A", "B", "spatial-A", "spatial-B", "random", "greedy")

# Algorithm 3 adds `_STEP` dimensions at a time, until past `MOST_ACTIVE` or p_q settles.
MOST_ACTIVE = 300
_STEP = 50
_SIGNIFICANT = 3  # standard errors: a smaller move may be noise
_TRIAL = Target(max_samples=8192, rtol=1e-4)  # cheap, since p_q is drawn afresh afterwards


def draw_order(
    box: Box, rule: str, points: Array | None, n_spatial: int, rng: np.random.Generator
) -> Array:
    """All the variables, in the order that sampling without replacement picks them."""
    log_weight = np.zeros(len(box))
    if rule != "random":
        log_weight += np.log(box.risk)
    if rule.endswith("B"):
        log_weight += normal.log_mass(box.lower, box.upper)
    # Adding Gumbel noise and sorting is weighted sampling without replacement.
    if points is None:
        return np.argsort(-log_weight - rng.gumbel(size=len(box)))
    where, free = points[box.index], np.arange(len(box))
    chosen = []
    for _ in range(min(n_spatial, len(box))):
        place = np.argmax(log_weight[free] + rng.gumbel(size=len(free)))
        chosen.append(free[place])
        free = np.delete(free, place)
        # Appendix A.1's product of distances would underflow; keep its logarithm.
        log_weight += np.log(np.maximum(cdist(where, where[chosen[-1:]])[:, 0], 1e-300))
    return np.append(chosen, free[np.argsort(-log_weight[free])]).astype(int)


def arrange(
    box: Box, rule: str, points: Array | None, n_active: int | None, rng: np.random.Generator
) -> tuple[Box, Array]:
    """The box with its likely active dimensions first, and its factor.

    A variable that the earlier ones all but determine is passed over, so that the active vector
    is never degenerate.
    """
    if rule == "greedy":
        return box.factor(GENZ)
    priority = np.empty(len(box))
    order = draw_order(box, rule, points, n_active or MOST_ACTIVE + _STEP, rng)
    priority[order] = np.arange(len(box), 0, -1)
    return box.factor(GIVEN, priority)


def choose_count(box: Box, rank: int, rng: np.random.Generator) -> int:
    """Algorithm 3: add active dimensions until p_q moves by less than three standard errors.

    Stopping on an estimate biases it, so the caller draws p_q afresh.
    """
    count = min(round(len(box) ** (1 / 3)), rank)
    now = Genz()._estimate(box.subset(np.arange(count)), _TRIAL, rng)
    while count < rank and count <= MOST_ACTIVE:
        count = min(count + _STEP, rank)
        before, now = now, Genz()._estimate(box.subset(np.arange(count)), _TRIAL, rng)
        inside = np.exp(now.log_value)
        if abs(inside - np.exp(before.log_value)) / (2 - inside) < _SIGNIFICANT * np.exp(
            now.log_error
        ):
            break
    return count
