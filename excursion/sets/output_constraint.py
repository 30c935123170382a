"""One side of a limit on one output, and its chances point by point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, thread_map
from excursion.gp.component import ConditionedGP
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality

# Points for a thread at a time: enough to outweigh Python's overhead, few enough to stay in cache.
_CHUNK = (1024, 2**14)
_WORTH_A_THREAD = 2e6  # points × runs², for one field: about 0.2 ms
_UNDERFLOW = 1e-280  # a smaller probability has lost digits, and is worked out in logarithms
_MOST_KEPT = 10**7  # margins that are kept for later use: 80 MB


@dataclass(frozen=True)
class OutputConstraint:
    """The event that the output modelled by `gp` is on one side of a threshold."""

    gp: Posterior
    inequality: Inequality

    def complement(self) -> "OutputConstraint":
        return OutputConstraint(self.gp, self.inequality.complement())


def margins(inequality: Inequality, component: ConditionedGP, mean: Array, std: Array) -> Array:
    """By how many standard deviations latent marginals are inside; ±inf where certain."""
    gap = inequality.sign * (component.latent_threshold(inequality) - mean)
    certain = np.where(gap > 0 if inequality.strict else gap >= 0, np.inf, -np.inf)
    with np.errstate(over="ignore"):
        return np.divide(gap, std, out=certain, where=std > 0)


def z_scores_at(
    inequalities: Sequence[Inequality], component: ConditionedGP, points: Array
) -> Array:
    """The margins (events, n) of one field."""
    mean, std = component.marginals(points)
    spare = component.nugget_margin and component.nugget_margin * component.local_scale(points)
    return np.array(
        [
            margins(inequality, component, mean + inequality.sign * spare, std)
            for inequality in inequalities
        ]
    )


def log_probabilities(scores: Array, weights: Array) -> Array:
    """The log probabilities (2, n) of holding and of breaking, from margins (fields, n).

    Logarithms still rank the points whose probability rounds to 0 or 1.
    """
    inside, tails = scores > 0, special.ndtr(-np.abs(scores))
    both = weights @ np.where([inside, ~inside], 1 - tails, tails)
    found = np.log(np.maximum(both, _UNDERFLOW))
    # The likelier side from the other, which keeps the digits.
    found = np.where(both[::-1] < 0.5, np.log1p(-np.minimum(both[::-1], 0.5)), found)
    if (far := np.flatnonzero(both.min(axis=0) < _UNDERFLOW)).size:
        found[:, far] = _in_logarithms(scores[:, far], weights)
    return found


def _in_logarithms(scores: Array, weights: Array) -> Array:
    unlikely = special.log_ndtr(-np.abs(scores))
    likely = np.log1p(-np.exp(unlikely))
    both = np.where([scores > 0, scores <= 0], likely, unlikely)
    return both[:, 0] if len(scores) == 1 else special.logsumexp(both, 1, weights[:, None])


def log_probabilities_at(
    gp: Posterior, inequalities: Sequence[Inequality], points: Array
) -> tuple[Array, Array | None]:
    """`log_probabilities` of several events of one output, of shape (events, 2, n).

    And, unless they are too many to keep, their margins (fields, events, n).
    """
    keep = len(gp.components) * len(inequalities) * len(points) <= _MOST_KEPT
    kept = np.empty((len(gp.components), len(inequalities), len(points))) if keep else None

    # Threads take the chunks of many points. Of one chunk they take the fields, if these are slow.
    slow = len(points) * len(gp.x) ** 2 > _WORTH_A_THREAD
    each = thread_map if slow else lambda function, components: [*map(function, components)]

    def run(part: slice) -> Array:
        scores = np.array(
            each(partial(z_scores_at, inequalities, points=points[part]), gp.components)
        )
        if kept is not None:
            kept[..., part] = scores
        return np.array([log_probabilities(own, gp.weights) for own in scores.swapaxes(0, 1)])

    parts = chunks(len(points), int(np.clip(len(points) // 4, *_CHUNK)))
    empty = np.empty((len(inequalities), 2, 0))
    return np.concatenate([empty, *thread_map(run, parts, "Predicting")], axis=2), kept
