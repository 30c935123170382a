"""Conditioning a Gaussian vector on the signs of its entries, by expectation propagation.

Each sign is replaced by a noisy observation that has the same effect on the entry's mean and
variance (Minka 2001). The result keeps Gaussian tails on the wrong side of a sign, and so is less
sure near the runs than the exact answer is.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array

_SWEEPS, _DAMPING, _SETTLED = 40, 0.6, 0.02  # all signs move at once, which needs damping
_SOFTNESS = 1e-6  # of an entry's variance: the blur of a sign, which keeps the matrices invertible
_LEAST_PRECISION = 1e-6  # of a sign that says nothing, relative to the entry's own
_FARTHEST = 30.0  # standard deviations: a sign that is wronger than this rules its model out anyway


class Signs(NamedTuple):
    """The stand-in observations (batch, n), and the log probability (batch,) of the signs."""

    values: Array
    noise: Array
    log_evidence: Array


def _tilted(mean: Array, variance: Array, slip: Array) -> tuple[Array, Array, Array]:
    """The log chance that a normal is positive or `slip`s, and its moments given that."""
    scale = np.sqrt(variance + _SOFTNESS)
    z = np.maximum(mean / scale, -_FARTHEST)
    with np.errstate(divide="ignore"):
        log_chance = np.logaddexp(np.log(slip), np.log1p(-slip) + special.log_ndtr(z))
    pull = (1 - slip) * np.exp(-(z**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
    shrink = variance / scale**2 * pull * (z + pull)
    return log_chance, mean + variance / scale * pull, variance * (1 - shrink)


def given_positive(mean: Array, cov: Array, slip: Array | float = 0.0) -> Signs:
    """Condition each of a batch of vectors on all its entries being positive.

    An entry with a `slip` is also reported as positive, whatever it is, with that probability.
    """
    scale = np.sqrt(np.einsum("bii->bi", cov))
    prior, cov = mean / scale, cov / scale[:, :, None] / scale[:, None]
    slip, eye = np.broadcast_to(slip, mean.shape), np.eye(mean.shape[1])
    # Each stand-in as its precision, and that times its distance from the prior mean.
    precision, shift = np.full(mean.shape, _LEAST_PRECISION), np.zeros(mean.shape)
    for sweep in range(_SWEEPS):
        root = np.sqrt(precision)
        inner = eye + root[:, :, None] * cov * root[:, None]
        inverse, values = np.linalg.inv(inner), shift / precision
        # An entry given all the other stand-ins, by the formulas for leaving one out.
        diagonal = np.einsum("bii->bi", inverse)
        weights = np.einsum("bij,bj->bi", inverse, root * values)
        explained = np.einsum("bij,bji->bi", inverse, root[:, :, None] * cov) / root
        variance = np.maximum(explained / diagonal, _SOFTNESS**2)
        centre = values - weights / (root * diagonal)
        log_chance, moved, narrowed = _tilted(prior + centre, variance, slip)
        wanted = np.maximum(1 / narrowed - 1 / variance, _LEAST_PRECISION)
        pushed = (moved - prior) * (wanted + 1 / variance) - centre / variance
        change = np.abs(wanted - precision) * variance / (1 + precision * variance)
        if sweep == _SWEEPS - 1 or (sweep and np.mean(change.max(axis=1) > _SETTLED) < _SETTLED):
            break
        precision += _DAMPING * (wanted - precision)
        shift += _DAMPING * (pushed - shift)
    # The stand-ins' joint density, with each one's own term exchanged for its sign's.
    own = (values - centre) ** 2 / (variance + 1 / precision) + np.log1p(precision * variance)
    joint = (root * values * weights).sum(axis=1) + np.linalg.slogdet(inner)[1]
    log_evidence = (log_chance + own / 2).sum(axis=1) - joint / 2
    return Signs((prior + values) * scale, scale**2 / precision, log_evidence)
