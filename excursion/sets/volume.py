"""The posterior law of the set's volume, which under input distributions is a probability."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion._parallel import thread_map
from excursion.errors import warn
from excursion.gp.posterior import Posterior, draw_paths
from excursion.sets.domain import Domain
from excursion.sets.event import Event
from excursion.sets.subsample import subsample

_PATHS = 8192
_NEAR_MISSES, _EFFECTIVE = 10, 5


@dataclass(frozen=True, repr=False)
class Volume:
    """The share of the domain that is in the set.

    Attributes
    ----------
    value : float
        The posterior mean.
    lower, upper : float
        A credible interval at level `alpha`. It covers the model's uncertainty and, on a sampled
        domain, the sampling error.
    std_error : float
        The sampling error of `value`; zero unless the domain is sampled.
    limit_error : float
        The Monte Carlo standard error of `lower` and `upper`, which are moved outward by it.
    """

    value: float
    lower: float
    upper: float
    alpha: float
    std_error: float
    limit_error: float

    def __repr__(self) -> str:
        interval = f"{self.lower:.4g} to {self.upper:.4g}"
        return f"Volume({self.value:.4g}, {100 * self.alpha:g} % interval {interval})"


def _missed_weight(weights: Array, depth: Array) -> float:
    """The weight of a point of the set that the sample could well have lacked.

    It is the largest in or next to the set. Where a few points outweigh all the rest, as with
    a rare event of many inputs, they say little of the weights to come, so it looks further out.
    """
    ranked = weights[np.argsort(-depth)]
    effective = np.cumsum(ranked) ** 2 / np.maximum(np.cumsum(ranked**2), 1e-300)
    enough = effective >= _EFFECTIVE
    enough[: np.count_nonzero(depth >= 0) + _NEAR_MISSES] = False
    return float(ranked[: enough.argmax() or None].max())


def _sampling_errors(
    weights: Array, coverage: Array, depth: Array, size: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Draws of what the sample of points has missed, and their standard deviation.

    `depth` ranks the points from far outside the set to deep inside it. The variance is that of
    independent points, which overstates the error of Sobol' points. The law is Fay and Feuer's
    for a weighted count of rare events: a gamma, with room above for one more heavy point.
    """
    if (value := weights @ coverage) > 0.5:
        errors, std_error = _sampling_errors(weights, 1 - coverage, -depth, size, rng)
        return -errors, std_error
    variance = weights**2 @ (coverage * (1 - 2 * value) + value**2)
    heavy = _missed_weight(weights, depth)
    errors, levels = np.zeros(size), rng.random(size)
    for mean, spread, side in (
        (value, variance, levels < 0.5),
        (value + heavy, variance + heavy**2, levels >= 0.5),
    ):
        if min(mean, spread) > 1e-150:
            draws = special.gammaincinv(mean**2 / spread, levels[side])
            errors[side] = draws * spread / mean - value
    return errors, float(np.sqrt(variance + heavy**2))


def estimate_volume(
    gp: Posterior,
    event: Event,
    domain: Domain,
    coverage: Array,
    alpha: float,
    rng: np.random.Generator,
) -> Volume:
    """Simulate the volume on a subsample of the uncertain points, which only widens its law."""
    value = float(domain.weights @ coverage)
    n_paths = max(_PATHS, int(min(200 / (1 - alpha), 2e5))) // len(gp.fields)
    n_points = 2000 if len(gp.fields) == 1 else 600

    def simulate(job: tuple[int, np.random.Generator]) -> Array:
        field, generator = gp.fields[job[0]], job[1]
        inside = special.ndtr(event.margins_at(field, domain.points))
        importance = domain.weights * np.sqrt(inside * (1 - inside))
        picked, chance = subsample(importance, n_points, generator)
        paths = draw_paths(field.at(domain.points[picked]), n_paths, generator, tolerance=1e-4)
        hits = event.sign * (field.forward(event.threshold) - paths) >= 0
        return domain.weights @ inside + (hits - inside[picked]) @ (domain.weights[picked] / chance)

    jobs = enumerate(rng.spawn(len(gp.fields)))
    volumes = np.concatenate(thread_map(simulate, jobs, "Simulating the volume"))
    std_error = 0.0
    if domain.sampled:
        field = gp.fields[int(gp.weights.argmax())]
        depth = event.sign * (field.forward(event.threshold) - field.marginals(domain.points)[0])
        errors, std_error = _sampling_errors(domain.weights, coverage, depth, len(volumes), rng)
        volumes += errors
        if np.ptp(domain.weights) and std_error > min(value, 1 - value) / 2:
            warn(
                "too few of the domain's points fall on one side of the threshold to fix its "
                "probability, which may be far off; rely on the interval, or sample more points"
            )

    weights, tail = np.repeat(gp.weights, n_paths) / n_paths, (1 - alpha) / 2
    wobble = np.sqrt(tail * (1 - tail) * (weights @ weights))
    levels = np.clip([tail - wobble, tail, 1 - tail, 1 - tail + wobble], 0, 1)
    limits = np.clip(np.quantile(volumes, levels, weights=weights, method="inverted_cdf"), 0, 1)
    lower, upper = min(float(limits[0]), value), max(float(limits[3]), value)
    return Volume(value, lower, upper, alpha, std_error, float(np.diff(limits)[[0, 2]].max()))
