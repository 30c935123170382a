"""The posterior law of the set's volume, which under input distributions is a probability."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion._core.resampling import subsample
from excursion.errors import warn
from excursion.gp.paths import draw_paths
from excursion.gp.posterior import Posterior
from excursion.sets.domain import Domain
from excursion.sets.pointwise import Pointwise

# Paths for each output: the first number, or so that a tail holds the second, up to the third.
_PATHS, _IN_TAIL, _MOST_PATHS = 8192, 200, 2e5
_POINTS, _MIXED_POINTS = 2000, 600  # simulated for a lone field, and for each of a mixture
_TOLERANCE = 1e-4  # the share of a path's variance that may be drawn independently

# The points next to a set that stand for those that a sample lacks: at least the first number,
# and enough that their effective count is the second.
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


def _depth(chances: Pointwise, domain: Domain) -> Array:
    """How far inside the limits the likeliest fields put each point."""
    components = {gp: gp.components[int(gp.weights.argmax())] for gp in chances.condition.outputs}
    medians = {
        gp: component.unclipped(component.marginals(domain.points)[0])
        for gp, component in components.items()
    }
    return chances.condition.margin(medians)


def sampling_error(chances: Pointwise, domain: Domain) -> float:
    """The standard error that the domain's being a sample leaves in the volume."""
    if not domain.sampled:
        return 0.0
    depth, no_draws = _depth(chances, domain), (0, np.random.default_rng(0))
    return _sampling_errors(domain.weights, chances.coverage, depth, *no_draws)[1]


def _deviations(
    gp: Posterior, chances: Pointwise, domain: Domain, alpha: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of how far one output moves the volume from its mean, and their weights.

    They are simulated on a subsample of the uncertain points, which only widens their law.
    """
    birnbaum = chances.birnbaum(gp)
    inequalities, stakes = (
        [side.inequality for side in birnbaum],
        domain.weights * [*birnbaum.values()],
    )
    mean = np.sum(stakes * np.exp([chances.table[side][0] for side in birnbaum]))
    n_paths = max(_PATHS, int(min(_IN_TAIL / (1 - alpha), _MOST_PATHS))) // len(gp.components)
    n_points = _POINTS if len(gp.components) == 1 else _MIXED_POINTS

    def simulate(job: tuple[int, np.random.Generator]) -> Array:
        component, generator = gp.components[job[0]], job[1]
        inside = special.ndtr(chances.margins(list(birnbaum), job[0], domain.points, slice(None)))
        importance = (stakes * np.sqrt(inside * (1 - inside))).sum(axis=0)
        picked, chance = subsample(importance, n_points, generator)
        paths = draw_paths(component.at(domain.points[picked]), n_paths, generator, _TOLERANCE)
        moved = np.sum(stakes * inside) - mean
        for inequality, stake, expected in zip(inequalities, stakes, inside, strict=True):
            hits = inequality.sign * (component.latent_threshold(inequality) - paths) >= 0
            moved = moved + (hits - expected[picked]) @ (stake[picked] / chance)
        return moved

    jobs = enumerate(rng.spawn(len(gp.components)))
    draws = np.concatenate(thread_map(simulate, jobs, "Simulating the volume"))
    return draws, np.repeat(gp.weights, n_paths) / n_paths


def estimate_volume(
    chances: Pointwise, domain: Domain, alpha: float, rng: np.random.Generator
) -> Volume:
    """The volume's mean and interval.

    Nothing is known of how the outputs' errors depend on each other. So their deviations are
    added as if they moved together, and the ends also allow for the mean under any dependence.
    """
    value = float(domain.weights @ chances.coverage)
    laws = [_deviations(gp, chances, domain, alpha, rng) for gp in chances.condition.outputs]
    std_error = 0.0
    if domain.sampled:
        # Independent of the models' errors, so it joins one of them, draw by draw.
        draws = max((draws for draws, _ in laws), key=np.std)
        errors, std_error = _sampling_errors(
            domain.weights, chances.coverage, _depth(chances, domain), len(draws), rng
        )
        draws += errors
        if np.ptp(domain.weights) and std_error > min(value, 1 - value) / 2:
            warn(
                "too few of the domain's points fall on one side of the threshold to fix its "
                "probability, which may be far off; rely on the interval, or sample more points"
            )

    limits, tail = np.repeat(chances.extremes() @ domain.weights, 2), (1 - alpha) / 2
    for draws, weights in laws:
        wobble = np.sqrt(tail * (1 - tail) * (weights @ weights))
        levels = np.clip([tail - wobble, tail, 1 - tail, 1 - tail + wobble], 0, 1)
        limits += np.quantile(draws, levels, weights=weights, method="inverted_cdf")
    limits = np.clip(limits, 0, 1)
    lower, upper = min(float(limits[0]), value), max(float(limits[3]), value)
    return Volume(value, lower, upper, alpha, std_error, float(np.diff(limits)[[0, 2]].max()))
