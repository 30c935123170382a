"""The posterior distribution of the set's volume, which for random inputs is a probability.

Its mean is the weighted sum of the coverage. Its quantiles come from conditional simulations of
each output, plus the error of a domain that is only a sample.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion._core.resampling import subsample
from excursion.errors import warn
from excursion.gp.posterior import Posterior
from excursion.gp.predictive import draw_paths
from excursion.sets.domain import Domain
from excursion.sets.output_constraint import latent_gap
from excursion.sets.pointwise import HOLDS, Pointwise

# Sample paths for each output.
_MIN_PATHS = 8192
_PATHS_IN_TAILS = 200  # beyond the interval's ends, which fix those to a few per cent
_MAX_PATHS = 2e5

# The uncertain points that are simulated.
_POINTS = 2000
_POINTS_IN_MIXTURE = 600  # for each component, whose errors average out
_PATH_TOLERANCE = 1e-4  # the fraction of a path's variance that may be drawn independently

# The points next to a set that stand for those that a sample lacks.
_MIN_NEAR_MISSES = 10
_MIN_EFFECTIVE_POINTS = 5


@dataclass(frozen=True, repr=False)
class Volume:
    """The fraction of the domain that is in the set.

    Attributes
    ----------
    value : float
        The posterior mean.
    lower, upper : float
        A credible interval of probability `alpha`. It covers the model's uncertainty and, on a
        sampled domain, the sampling error.
    alpha : float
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


def _missed_weight(weights: Array, limit_state: Array) -> float:
    """The weight of a point of the set that the sample could well have lacked.

    It is the largest in or next to the set. Where a few points outweigh all the rest, as with
    a rare event of many inputs, they say little of the weights to come, so it looks further out.
    """
    ranked = weights[np.argsort(-limit_state)]
    effective_size = np.cumsum(ranked) ** 2 / np.maximum(np.cumsum(ranked**2), 1e-300)
    is_enough = effective_size >= _MIN_EFFECTIVE_POINTS
    is_enough[: np.count_nonzero(limit_state >= 0) + _MIN_NEAR_MISSES] = False
    count = is_enough.argmax() if is_enough.any() else len(ranked)
    return float(ranked[:count].max())


@dataclass(frozen=True)
class _SamplingError:
    """The distribution of what a sample of points has missed of the volume.

    It is Fay and Feuer's (1997) for a weighted count of rare events: a gamma, whose upper half
    allows for one more heavy point. The variance is that of independent points, which overstates
    the error of Sobol' points.
    """

    rarer_volume: float  # of the set or of its complement
    variance: float
    missed_weight: float
    sign: int  # -1 if it is the complement's

    @classmethod
    def of(cls, pointwise: Pointwise, domain: Domain) -> "_SamplingError":
        tree = pointwise.tree
        medians = {}
        for gp in tree.by_model:
            latent_mean, _ = gp._likeliest.marginals(domain.points)
            medians[gp] = gp._likeliest.to_uncensored(latent_mean)
        sign = -1 if domain.weights @ pointwise.coverage > 0.5 else 1
        coverage = pointwise.coverage if sign > 0 else 1 - pointwise.coverage
        volume = float(domain.weights @ coverage)
        variance = domain.weights**2 @ (coverage * (1 - 2 * volume) + volume**2)
        missed = _missed_weight(domain.weights, sign * tree.limit_state(medians))
        return cls(volume, variance, missed, sign)

    @property
    def std(self) -> float:
        return float(np.sqrt(self.variance + self.missed_weight**2))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        levels = rng.random(size)
        errors = np.zeros(size)
        for half, missed in ((levels < 0.5, 0.0), (levels >= 0.5, self.missed_weight)):
            mean = self.rarer_volume + missed
            variance = self.variance + missed**2
            if min(mean, variance) > 1e-150:
                gammas = special.gammaincinv(mean**2 / variance, levels[half])
                errors[half] = gammas * variance / mean - self.rarer_volume
        return self.sign * errors


def sampling_error(pointwise: Pointwise, domain: Domain) -> float:
    """The standard error that the domain's being a sample leaves in the volume."""
    return _SamplingError.of(pointwise, domain).std if domain.sampled else 0.0


def _deviations(
    gp: Posterior, pointwise: Pointwise, domain: Domain, alpha: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of how far one output moves the volume from its mean, and their weights.

    They are simulated on a subsample of the uncertain points, which only widens their spread.
    """
    birnbaum = pointwise.birnbaum(gp)
    leaves = list(birnbaum)
    # What the volume gains if each leaf holds at each point, of shape (leaves, n).
    gains = domain.weights * np.array(list(birnbaum.values()))
    mean = np.sum(gains * np.exp([pointwise.logs[leaf][HOLDS] for leaf in leaves]))
    total_paths = int(np.clip(_PATHS_IN_TAILS / (1 - alpha), _MIN_PATHS, _MAX_PATHS))
    n_paths = total_paths // len(gp.components)
    n_points = _POINTS if len(gp.components) == 1 else _POINTS_IN_MIXTURE
    generators = rng.spawn(len(gp.components))

    def simulate(c: int) -> Array:
        component = gp.components[c]
        p_holds = special.ndtr(pointwise.z_scores(leaves, c, domain.points, slice(None)))
        importance = (gains * np.sqrt(p_holds * (1 - p_holds))).sum(axis=0)
        rows, inclusion = subsample(importance, n_points, generators[c])
        predictive = component.predictive(domain.points[rows])
        paths = draw_paths(predictive, n_paths, generators[c], _PATH_TOLERANCE)
        deviations = np.full(n_paths, np.sum(gains * p_holds) - mean)
        for leaf, gain, expected in zip(leaves, gains, p_holds, strict=True):
            holds = latent_gap(leaf.inequality, component, paths) >= 0
            deviations += (holds - expected[rows]) @ (gain[rows] / inclusion)
        return deviations

    draws = np.concatenate(thread_map(simulate, range(len(generators)), "Simulating the volume"))
    return draws, np.repeat(gp.weights, n_paths) / n_paths


def estimate_volume(
    pointwise: Pointwise, domain: Domain, alpha: float, rng: np.random.Generator
) -> Volume:
    """The volume's mean and interval.

    Nothing is known of how the outputs' errors depend on each other. So their deviations are
    added as if they moved together, and the ends also allow for the mean under any dependence.
    """
    value = float(domain.weights @ pointwise.coverage)
    by_output = [_deviations(gp, pointwise, domain, alpha, rng) for gp in pointwise.tree.by_model]
    std_error = 0.0
    if domain.sampled:
        sampling = _SamplingError.of(pointwise, domain)
        std_error = sampling.std
        # It is independent of the models' errors, so it joins one of them, draw by draw.
        widest = max((draws for draws, _ in by_output), key=np.std)
        widest += sampling.draw(len(widest), rng)
        if domain._is_importance_sample and std_error > min(value, 1 - value) / 2:
            warn(
                "too few of the domain's points fall on one side of the threshold to fix its "
                "probability, which may be far off; rely on the interval, or sample more points"
            )

    # Each end, and each end moved outward by the Monte Carlo error of its level.
    tail = (1 - alpha) / 2
    ends = np.repeat(pointwise.frechet_bounds() @ domain.weights, 2)
    for draws, weights in by_output:
        level_error = np.sqrt(tail * (1 - tail) * (weights @ weights))
        levels = np.clip([tail - level_error, tail, 1 - tail, 1 - tail + level_error], 0, 1)
        ends += np.quantile(draws, levels, weights=weights, method="inverted_cdf")
    outer_low, low, high, outer_high = np.clip(ends, 0, 1).tolist()
    return Volume(
        value=value,
        lower=min(outer_low, value),
        upper=max(outer_high, value),
        alpha=alpha,
        std_error=std_error,
        limit_error=max(low - outer_low, outer_high - high),
    )
