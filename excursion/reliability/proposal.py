"""The importance-sampling proposal for normal scores: part of it everywhere, and part at failure.

The weights are those of the whole mixture (the balance heuristic of Veach and Guibas 1995), so a
poor or missing component costs precision and never biases a probability.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from excursion._core.arguments import Array
from excursion.sets.domain import unit_sobol
from excursion.sets.random_domain import stretch, stretched_density

# The defensive parts of the sample, which go everywhere.
_RADIAL_WEIGHT = 0.25  # out along rays,
_RAREST = 1e-10  # to a decade past the least probability that we claim
_AXIAL_WEIGHT = 0.1  # out along one input at a time, which keeps a tail of every input in view,
_AXIAL_REACH = 7.0  # to this score

# The Gaussian mixture that is fitted to the particles.
_CLUSTER_COUNTS = (1, 2, 4, 8)  # those tried: more follow a curve, and fewer are surer
_LLOYD_STEPS = 5
_HOLD_OUT_BLOCK = 40  # neighbouring particles share ancestors, so they are held out together
_PRIOR_PARTICLES = 12  # worth of trust that a cluster is as wide as the inputs' own distribution
_INFLATION = 1.4  # of a cluster's covariance: too narrow costs far more than too wide
_MIN_OUTWARD_VARIANCE = 0.02
_LONG_TWIN_WEIGHT = 0.3  # goes to a twin that is long outward, where the tail is heavy


class GaussianComponent(NamedTuple):
    weight: float
    mean: Array
    cholesky: Array

    def log_ratio(self, scores: Array) -> Array:
        """Its log density over that of the standard normal."""
        whitened = linalg.solve_triangular(self.cholesky, (scores - self.mean).T, lower=True)
        squares = (scores**2).sum(axis=1) - (whitened**2).sum(axis=0)
        return squares / 2 - np.log(np.diagonal(self.cholesky)).sum()


def _k_means(particles: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Clusters, started from particles that are far apart, so that a small region gets one."""

    def squared_distances(centres: Array) -> Array:
        return ((particles[:, None] - centres) ** 2).sum(axis=2)

    centres = particles[[rng.integers(len(particles))]]
    for _ in range(count - 1):
        farthest = squared_distances(centres).min(axis=1).argmax()
        centres = np.vstack([centres, particles[farthest]])
    for _ in range(_LLOYD_STEPS):
        nearest = squared_distances(centres).argmin(axis=1)
        clusters = [particles[nearest == k] for k in np.unique(nearest)]
        centres = np.array([cluster.mean(axis=0) for cluster in clusters])
    return clusters


def _shrunk_covariance(cluster: Array, outward: Array) -> Array:
    """Few particles cannot fix a whole covariance, so it is shrunk toward one of two numbers.

    Those are the variances along the projector `outward` and across it. With fewer particles
    still, they are shrunk toward the prior's.
    """
    dim = cluster.shape[1]
    n = len(np.unique(cluster, axis=0))
    centred = cluster - cluster.mean(axis=0)
    sample = centred.T @ centred / len(cluster)
    along = float(np.sum(outward * sample))
    across = (np.trace(sample) - along) / max(dim - 1, 1)
    target = along * outward + across * (np.eye(dim) - outward)
    target = (n * target + _PRIOR_PARTICLES * np.eye(dim)) / (n + _PRIOR_PARTICLES)
    return (n * sample + dim**2 * target) / (n + dim**2)


def _fit_clusters(
    particles: Array, count: int, weight: float, rng: np.random.Generator
) -> list[GaussianComponent]:
    dim = particles.shape[1]
    mixture = []
    for cluster in _k_means(particles, count, rng):
        mean = cluster.mean(axis=0)
        outward = np.outer(mean, mean) / max(mean @ mean, 1e-300)
        # In many inputs, inflating every direction would move the whole shell of likely points.
        cov = _shrunk_covariance(cluster, outward) * _INFLATION ** min(2 / dim, 1)
        cov += _MIN_OUTWARD_VARIANCE * outward + np.finfo(float).eps ** 0.5 * np.eye(dim)
        own = weight * len(cluster) / len(particles)
        mixture += [
            GaussianComponent(own * (1 - _LONG_TWIN_WEIGHT), mean, np.linalg.cholesky(cov)),
            GaussianComponent(own * _LONG_TWIN_WEIGHT, mean, np.linalg.cholesky(cov + outward)),
        ]
    return mixture


def fit_mixture(
    particles: Array, weight: float, rng: np.random.Generator
) -> list[GaussianComponent]:
    """Gaussians that cover the `particles`, and together have this `weight`.

    There are as many as give the least mean importance weight, and so the least variance, on a
    held-out third of the particles.
    """
    is_held_out = np.arange(len(particles)) // _HOLD_OUT_BLOCK % 3 == 0

    def log_total_weight(count: int) -> float:
        mixture = _fit_clusters(particles[~is_held_out], count, 1, rng)
        ratios = [np.log(each.weight) + each.log_ratio(particles[is_held_out]) for each in mixture]
        return float(special.logsumexp(-np.logaddexp.reduce(ratios)))

    return _fit_clusters(particles, min(_CLUSTER_COUNTS, key=log_total_weight), weight, rng)


def _axial_points(unit: Array) -> Array:
    """Normal scores of which one, picked by the last column of `unit`, is uniform instead."""
    dim = unit.shape[1] - 1
    scores = special.ndtri(unit[:, :dim])
    picked = (np.arange(len(unit)), (unit[:, dim] * dim).astype(int))
    scores[picked] = _AXIAL_REACH * (2 * unit[picked] - 1)
    return scores


def _axial_log_ratio(scores: Array) -> Array:
    over_normal = np.where(np.abs(scores) <= _AXIAL_REACH, scores**2 / 2, -np.inf)
    constant = np.sqrt(2 * np.pi) / (2 * _AXIAL_REACH * scores.shape[1])
    return special.logsumexp(over_normal, axis=1) + np.log(constant)


def draw(
    mixture: list[GaussianComponent], dim: int, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Scores (size, dim) and their log weights. The `mixture` is empty, or its weights sum to 1."""
    at_failure = [(1 - _RADIAL_WEIGHT - _AXIAL_WEIGHT) * each.weight for each in mixture]
    weights = np.array([_RADIAL_WEIGHT, _AXIAL_WEIGHT, *at_failure])
    ends = np.round(np.cumsum(weights) / weights.sum() * size).astype(int)
    radial, axial, *others = np.split(unit_sobol(dim + 1, size, rng), ends[:-1])

    parts = [stretch(special.ndtri(radial[:, :dim]), _RAREST)[0], _axial_points(axial)]
    for component, unit in zip(mixture, others, strict=True):
        parts.append(component.mean + special.ndtri(unit[:, :dim]) @ component.cholesky.T)
    scores = np.vstack(parts)

    log_ratios = [
        np.log(stretched_density(scores, _RAREST)),
        _axial_log_ratio(scores),
        *(component.log_ratio(scores) for component in mixture),
    ]
    fractions = np.diff(ends, prepend=0) / size
    return scores, -special.logsumexp(log_ratios, axis=0, b=fractions[:, None])
