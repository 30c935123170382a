"""Runs that test the model where its own doubt is no guide: it is sure, and no run has been."""

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.acquisition.space_filling import RankDistance
from excursion.diagnostics.design_diagnostics import untested_effects
from excursion.sets.question import Question

# A probe goes this much deeper into a tail than is asked, in probability: about one standard
# deviation, so that it also meets a failure region that lies askew to the inputs.
_DEEPER = 50
_LEAST_CHOICE = 8  # of the deepest points, among which a probe is the most usual in other inputs


def blind_probes(gamma: Question, n: int, planned: Array) -> Array:
    """Up to `n` runs that show what the design so far cannot."""
    known, points = np.vstack([gamma.condition.runs, planned]), gamma.domain.points
    chosen = points[:0]
    while len(chosen) < n:
        blind, best = untested_effects(np.vstack([known, chosen]), points, gamma.space)
        if not blind:
            break
        chosen = np.vstack([chosen, best])
    return chosen


def tail_probes(gamma: Question, n: int, planned: Array, share: float) -> Array:
    """Up to `n` runs in tails of random inputs that could hide this `share` of the rarer side.

    Such a tail lies beyond every run, and the model takes it for the commoner side. A second way
    to fail can be invisible until a run falls in it.
    """
    points, weights = gamma.domain.points, gamma.domain.weights
    known, chosen = np.vstack([gamma.condition.runs, planned]), points[:0]
    if not (gamma.domain.sampled and np.ptp(weights)):
        return chosen
    odds = gamma.chances.log_odds * (1 if gamma.expected_volume > 0.5 else -1)
    common, allowed = weights * special.expit(odds), share * (weights @ special.expit(-odds))
    # Ranks among the likely points, so that the middle is the inputs' median.
    likely = RankDistance(
        points[weights >= np.quantile(weights, 0.5, weights=weights, method="inverted_cdf")]
    )
    usual, both = np.abs(likely.unit(points) - 0.5), np.hstack([points, -points])
    while len(chosen) < n:
        runs = np.vstack([known, chosen])
        beyond = both > np.hstack([runs, -runs]).max(axis=0)
        if (hidden := common @ beyond).max() <= allowed:
            break
        tail = int(hidden.argmax())
        order = np.argsort(-both[:, tail])[: beyond[:, tail].sum()]
        masses = np.cumsum(common[order])
        count = min(_LEAST_CHOICE, np.searchsorted(masses, allowed))
        deep = order[: max(np.searchsorted(masses, allowed / _DEEPER), count, 1)]
        others = np.delete(usual[deep], tail % points.shape[1], axis=1)
        chosen = np.vstack([chosen, points[deep[(others**2).sum(axis=1).argmin()]]])
    return chosen
