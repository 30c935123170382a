"""A weighted mixture of Gaussian fields: its data, its quantiles, and its runs left out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion._parallel import thread_map
from excursion.gp.field import Field
from excursion.gp.warps import Asinh
from excursion.problem.space import Space

_BISECTIONS = 40  # leave a trillionth of the gap between the fields' own quantiles


class LeftOut(NamedTuple):
    """Each run's predictive mixture given the others, and the run's normal score under it."""

    weights: Array  # (fields, n), like the latent means and standard deviations
    means: Array
    stds: Array
    residuals: Array


@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """The data of a `Posterior`, which documents them."""

    x: Array
    y: Array
    fields: tuple[Field, ...]
    weights: Array
    log_likelihood: float | None = None
    converged: bool = True
    widening: float = 1.0
    space: Space | None = None
    name: str | None = None

    @property
    def dim(self) -> int:
        """The number of inputs."""
        return self.x.shape[1]


def leave_one_out(gp: Mixture) -> LeftOut:
    """Predict each run from the others."""
    return mix(gp, *np.array(thread_map(Field.leave_one_out, gp.fields)).swapaxes(0, 1))


def mix(gp: Mixture, means: Array, stds: Array) -> LeftOut:
    """Join the fields' predictions of each run from the others."""
    scores = (np.array([field.latent for field in gp.fields]) - means) / stds
    # Without run i, each field is as likely as before, over its density at that run.
    log_density = -(scores**2) / 2 - np.log(stds)
    for row, field in zip(log_density, gp.fields, strict=True):
        if isinstance(field.warp, Asinh):
            row += np.log(field.warp.slope(gp.y))
    log_weights = special.log_softmax(np.log(gp.weights)[:, None] - log_density, axis=0)
    below, above = (
        special.logsumexp(log_weights + special.log_ndtr(s), axis=0) for s in (scores, -scores)
    )
    residuals = special.ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
    return LeftOut(np.exp(log_weights), means, stds, residuals)


def mixture_quantile(
    fields: tuple[Field, ...], weights: Array, means: Array, stds: Array, level: float
) -> Array:
    """The output's quantile, by bisection, for latent marginals of shape (fields, n)."""
    ends = np.array(
        [
            f.inverse(m + s * special.ndtri(level))
            for f, m, s in zip(fields, means, stds, strict=True)
        ]
    )
    # Bisect on the first field's scale, where a skewed output's range is not astronomical.
    first = fields[0]
    low, high = first.forward(ends.min(axis=0)), first.forward(ends.max(axis=0))
    for _ in range(_BISECTIONS if len(fields) > 1 else 0):
        middle = (low + high) / 2
        latent = np.array([field.forward(first.inverse(middle)) for field in fields])
        below = (weights * special.ndtr((latent - means) / np.maximum(stds, 1e-150))).sum(axis=0)
        low, high = np.where(below < level, middle, low), np.where(below < level, high, middle)
    return first.inverse((low + high) / 2)
