"""Outputs that sit on a floor or a cap: there a run says only that the field is beyond it."""

from dataclasses import replace

import numpy as np

from excursion._inputs import Array, frozen
from excursion._parallel import chunks, thread_map
from excursion.gp.field import Field
from excursion.gp.mixture import affordable, resample
from excursion.gp.posterior import Posterior
from excursion.gp.signs import Signs, given_positive
from excursion.gp.warps import Clip

# An extreme is a floor or a cap if so many runs share it, and so many times as many as share any
# usual value: on a grid, an input of no effect makes every value repeat.
_LEAST_TIES, _TIMES_USUAL = 3, 3
_LEAST_FREE = 4  # distinct values between floor and cap, to learn the model from
_LEAST_FOR_FLAG = 6  # runs: among fewer, two values may be chance
_BATCH = 16


def find_clip(y: Array) -> Clip | None:
    """What the exact outputs of distinct runs show of a flag, a floor or a cap."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2 and len(y) >= _LEAST_FOR_FLAG:
        return Clip(float(values[0]), float(values[1]), flag=True)
    if len(values) <= _LEAST_FREE:
        return None
    tied = counts[[0, -1]] >= max(_LEAST_TIES, _TIMES_USUAL * np.mean(counts[1:-1]))
    if not tied.any() or len(values) - tied.sum() < _LEAST_FREE:
        return None
    return Clip(*np.where(tied, values[[0, -1]], [-np.inf, np.inf]).tolist())


def censor(
    free: Posterior, x: Array, y: Array, clip: Clip, count: int, rng: np.random.Generator
) -> Posterior:
    """Add to `free`, the posterior of the runs between the bounds, those that are on them.

    Its fields are weighed by how well they foresaw those runs, and at most `count` are kept.
    """
    on = clip.sides(y) != 0
    signs = clip.sides(y)[on]

    def bounds(field: Field) -> Array:
        return field.forward(y[on])

    def condition(part: slice) -> Signs:
        values = [field.at(x[on]) for field in free.fields[part]]
        gaps = np.array([signs * (v.mean - bounds(v.field)) for v in values])
        return given_positive(gaps, np.array([v.matrix() for v in values]) * np.outer(signs, signs))

    parts = chunks(len(free.fields), affordable(_BATCH, len(signs), 1))
    values, noises, log_evidence = map(
        np.concatenate, zip(*thread_map(condition, parts), strict=True)
    )
    kept, weights = resample(log_evidence + np.log(free.weights), count, rng)
    fields = []
    for c in kept:
        field, (latent, noise) = free.fields[c], np.empty((2, len(y)))
        latent[~on], noise[~on] = field.latent, field.noise
        latent[on], noise[on] = bounds(field) + signs * values[c], noises[c]
        fields.append(replace(field, x=x, latent=latent, noise=noise, clip=clip))
    return replace(free, x=x, y=y, fields=tuple(fields), weights=frozen(weights))
