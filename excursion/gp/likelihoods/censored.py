"""Outputs that sit on a floor or a cap: there a run says only that the field is beyond it."""

from dataclasses import replace

import numpy as np

from excursion._core.arguments import Array, frozen
from excursion._core.parallel import chunks, thread_map
from excursion.gp.component import ConditionedGP
from excursion.gp.likelihoods.expectation_propagation import Signs, given_positive
from excursion.gp.loo.predictions import affordable, resample
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring

# An extreme is a floor or a cap if so many runs share it, and so many times as many as share any
# usual value: on a grid, an input of no effect makes every value repeat.
_LEAST_TIES, _TIMES_USUAL = 3, 3
_LEAST_FREE = 4  # distinct values between floor and cap, to learn the model from
_LEAST_FOR_FLAG = 6  # runs: among fewer, two values may be chance
_BATCH = 16


def find_censoring(y: Array) -> Censoring | None:
    """What the exact outputs of distinct runs show of a flag, a floor or a cap."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2 and len(y) >= _LEAST_FOR_FLAG:
        return Censoring(float(values[0]), float(values[1]), binary=True)
    if len(values) <= _LEAST_FREE:
        return None
    tied = counts[[0, -1]] >= max(_LEAST_TIES, _TIMES_USUAL * np.mean(counts[1:-1]))
    if not tied.any() or len(values) - tied.sum() < _LEAST_FREE:
        return None
    return Censoring(*np.where(tied, values[[0, -1]], [-np.inf, np.inf]).tolist())


def censor(
    free: Posterior, x: Array, y: Array, censoring: Censoring, count: int, rng: np.random.Generator
) -> Posterior:
    """Add to `free`, the posterior of the runs between the bounds, those that are on them.

    Its fields are weighed by how well they foresaw those runs, and at most `count` are kept.
    """
    on = censoring.sides(y) != 0
    signs = censoring.sides(y)[on]

    def bounds(component: ConditionedGP) -> Array:
        return component.forward(y[on])

    def condition(part: slice) -> Signs:
        values = [component.at(x[on]) for component in free.components[part]]
        gaps = np.array([signs * (v.mean - bounds(v.component)) for v in values])
        return given_positive(gaps, np.array([v.matrix() for v in values]) * np.outer(signs, signs))

    parts = chunks(len(free.components), affordable(_BATCH, len(signs), 1))
    values, noises, log_evidence = map(
        np.concatenate, zip(*thread_map(condition, parts), strict=True)
    )
    kept, weights = resample(log_evidence + np.log(free.weights), count, rng)
    components = []
    for c in kept:
        component, (latent, noise) = free.components[c], np.empty((2, len(y)))
        latent[~on], noise[~on] = component.latent, component.noise
        latent[on], noise[on] = bounds(component) + signs * values[c], noises[c]
        components.append(replace(component, x=x, latent=latent, noise=noise, censoring=censoring))
    return replace(free, x=x, y=y, components=tuple(components), weights=frozen(weights))
