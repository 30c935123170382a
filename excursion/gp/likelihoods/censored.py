"""Censored outputs (the Tobit model): a run on a floor or a cap shows only a side of that bound."""

from dataclasses import replace

import numpy as np

from excursion._core.arguments import Array, frozen
from excursion._core.resampling import resample_distinct
from excursion.gp.likelihoods.expectation_propagation import Sites, given_positive, in_batches
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring, Relaxation

# An extreme output is a floor or a cap if enough runs tie at it.
_MIN_TIES = 3
_MIN_TIES_OVER_USUAL = 3  # on a grid, an input of no effect makes every value repeat
_MIN_UNCENSORED = 4  # distinct values between floor and cap, to learn the model from
_MIN_BINARY_RUNS = 6  # among fewer, two values may be chance


def find_censoring(y: Array) -> Censoring | None:
    """What the exact outputs of distinct runs show of a binary output, a floor or a cap."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2 and len(y) >= _MIN_BINARY_RUNS:
        return Censoring(float(values[0]), float(values[1]), binary=True)
    if len(values) <= _MIN_UNCENSORED:
        return None
    ties_needed = max(_MIN_TIES, _MIN_TIES_OVER_USUAL * np.mean(counts[1:-1]))
    is_bound = counts[[0, -1]] >= ties_needed
    if not is_bound.any() or len(values) - is_bound.sum() < _MIN_UNCENSORED:
        return None
    floor, cap = np.where(is_bound, values[[0, -1]], [-np.inf, np.inf]).tolist()
    return Censoring(floor, cap)


def censor(
    uncensored: Posterior,
    x: Array,
    y: Array,
    bounded: Relaxation,
    count: int,
    rng: np.random.Generator,
) -> Posterior:
    """Add the censored runs to `uncensored`, the posterior of the runs between the bounds.

    Its components are reweighted by how well they foresaw those runs, and at most `count` are kept.
    """
    is_censored = bounded.sides != 0
    signs = bounded.sides[is_censored]
    bounds = np.array(
        [each.to_latent(bounded.bounds[is_censored]) for each in uncensored.components]
    )

    def solve(part: slice) -> Sites:
        predictives = [each.predictive(x[is_censored]) for each in uncensored.components[part]]
        means = np.array([predictive.mean for predictive in predictives])
        covs = np.array([predictive.matrix() for predictive in predictives])
        return given_positive(signs * (means - bounds[part]), covs * np.outer(signs, signs))

    sites = in_batches(solve, len(uncensored.components), len(signs))
    kept, weights = resample_distinct(sites.log_evidence + np.log(uncensored.weights), count, rng)
    components = []
    for c in kept:
        component = uncensored.components[c]
        latent, noise = np.empty((2, len(y)))
        latent[~is_censored] = component.latent
        noise[~is_censored] = component.noise
        latent[is_censored] = bounds[c] + signs * sites.values[c]
        noise[is_censored] = sites.noise[c]
        components.append(replace(component, x=x, latent=latent, noise=noise))
    return replace(uncensored, x=x, y=y, components=tuple(components), weights=frozen(weights))
