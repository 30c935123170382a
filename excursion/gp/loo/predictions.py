"""A weighted mixture of Gaussian fields: its data, its quantiles, and its runs left out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion.gp.component import ROUNDING, ConditionedGP
from excursion.gp.warps import Asinh, Censoring
from excursion.problem.space import Space

_BISECTIONS = 40  # leave a trillionth of the gap between the fields' own quantiles
_EXACT = 1e-8  # of the outputs' variance: less noise is another library's jitter
_CHEAP_RUNS = 100  # up to here a dense solve costs little more than Python's call of it


class LeaveOneOut(NamedTuple):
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
    components: tuple[ConditionedGP, ...]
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

    @property
    def censoring(self) -> Censoring | None:
        return self.components[0].censoring

    @property
    def censored_side(self) -> Array:
        """For each run: -1 if it sits on a floor, 1 on a cap, and else 0."""
        return self.censoring.sides(self.y) if self.censoring else np.zeros(len(self.y), int)

    @property
    def is_noisy(self) -> bool:
        """Whether a run would tell something new if it were made again."""
        return self.censoring is None and bool(
            np.median(self.components[0].noise) > _EXACT * self.components[0].latent.var()
        )


def affordable(count: int, runs: int, least: int = 8) -> int:
    """`count`, or fewer where so many `runs` would make each too slow."""
    return int(np.clip(count * (_CHEAP_RUNS / runs) ** 2, least, count))


def resample(log_weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """At most `count` distinct indices, and weights under which they stand for all."""
    marks = (np.arange(count) + rng.random()) / count
    picks = np.searchsorted(np.cumsum(special.softmax(log_weights))[:-1], marks)
    kept, times = np.unique(picks, return_counts=True)
    return kept, times / count


def leave_one_out(gp: Mixture) -> LeaveOneOut:
    """Predict each run from the others."""
    means, stds = np.array(thread_map(ConditionedGP.leave_one_out, gp.components)).swapaxes(0, 1)
    # The noise of a stand-in for a bound is no part of what the run would show.
    if gp.censoring:
        stand_in = np.array([f.noise * f.local_scale() ** 2 for f in gp.components]) * (
            gp.censored_side != 0
        )
        stds = np.sqrt(np.maximum(stds**2 - stand_in, ROUNDING * stds**2))
    return mix(gp, means, stds)


def mix(gp: Mixture, means: Array, stds: Array) -> LeaveOneOut:
    """Join the fields' predictions of each run from the others.

    A run on a floor or a cap scores 0 if it was expected there, and else as its bound does.
    """
    sides = gp.censored_side
    seen = [
        np.where(sides, f.forward(gp.y, closed=sides < 0), f.latent) if f.censoring else f.latent
        for f in gp.components
    ]
    scores = (np.array(seen) - means) / stds
    # Without run i, each field is as likely as before, over its density at that run.
    log_density = -(scores**2) / 2 - np.log(stds)
    for row, component in zip(log_density, gp.components, strict=True):
        if isinstance(component.warp, Asinh):
            row += np.log(component.warp.slope(gp.y))
    log_density = np.where(sides, special.log_ndtr(-sides * scores), log_density)
    log_weights = special.log_softmax(np.log(gp.weights)[:, None] - log_density, axis=0)
    below, above = (
        special.logsumexp(log_weights + special.log_ndtr(s), axis=0) for s in (scores, -scores)
    )
    residuals = special.ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
    return LeaveOneOut(
        np.exp(log_weights), means, stds, np.where(sides * residuals < 0, 0, residuals)
    )


def mixture_quantile(
    components: tuple[ConditionedGP, ...], weights: Array, means: Array, stds: Array, level: float
) -> Array:
    """The output's quantile, by bisection, for latent marginals of shape (fields, n)."""
    if censoring := components[
        0
    ].censoring:  # it keeps the order, and so carries a quantile to a quantile
        bare = tuple(replace(component, censoring=None) for component in components)
        return censoring(mixture_quantile(bare, weights, means, stds, level))
    ends = np.array(
        [
            f.inverse(m + s * special.ndtri(level))
            for f, m, s in zip(components, means, stds, strict=True)
        ]
    )
    # Bisect on the first field's scale, where a skewed output's range is not astronomical.
    first = components[0]
    low, high = first.forward(ends.min(axis=0)), first.forward(ends.max(axis=0))
    for _ in range(_BISECTIONS if len(components) > 1 else 0):
        output = first.inverse(middle := (low + high) / 2)
        latent = np.array([component.forward(output) for component in components])
        below = (weights * special.ndtr((latent - means) / np.maximum(stds, 1e-150))).sum(axis=0)
        low, high = np.where(below < level, middle, low), np.where(below < level, high, middle)
    return first.inverse((low + high) / 2)
