"""The posterior law of the set's volume, which under input distributions is a probability."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion._parallel import thread_map
from excursion.gp.posterior import Posterior, draw_paths
from excursion.sets.domain import Domain
from excursion.sets.event import Event

_PATHS = 8192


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


def _subsample(importance: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """About `count` points, picked in proportion to `importance`, and each one's chance."""
    if not importance.any():
        return np.empty(0, int), np.empty(0)
    chance = importance / importance.sum()
    for _ in range(8):  # what the certain picks cannot use goes to the others
        chance = np.minimum(chance * count / chance.sum(), 1)
    picked = np.flatnonzero(np.diff(np.floor(np.append(0, np.cumsum(chance)) + rng.random())))
    return picked, chance[picked]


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
        picked, chance = _subsample(importance, n_points, generator)
        paths = draw_paths(field.at(domain.points[picked]), n_paths, generator, tolerance=1e-4)
        hits = event.sign * (field.forward(event.threshold) - paths) >= 0
        return domain.weights @ inside + (hits - inside[picked]) @ (domain.weights[picked] / chance)

    jobs = enumerate(rng.spawn(len(gp.fields)))
    volumes = np.concatenate(thread_map(simulate, jobs, "Simulating the volume"))
    std_error = 0.0
    if domain.sampled:
        # The formula for independent points, which overstates the error of Sobol' points. The
        # last term is for a set, or a complement, so small that no point fell in it.
        spread = coverage * (1 - 2 * value) + value**2
        unseen = float(np.median(domain.weights)) * (np.ptp(coverage) < 0.5)
        std_error = float(np.sqrt(max(domain.weights**2 @ spread, 0) + (1.5 * unseen) ** 2))
        volumes += std_error * rng.standard_normal(len(volumes))

    weights, tail = np.repeat(gp.weights, n_paths) / n_paths, (1 - alpha) / 2
    wobble = np.sqrt(tail * (1 - tail) * (weights @ weights))
    levels = np.clip([tail - wobble, tail, 1 - tail, 1 - tail + wobble], 0, 1)
    limits = np.clip(np.quantile(volumes, levels, weights=weights, method="inverted_cdf"), 0, 1)
    lower, upper = min(float(limits[0]), value), max(float(limits[3]), value)
    return Volume(value, lower, upper, alpha, std_error, float(np.diff(limits)[[0, 2]].max()))
