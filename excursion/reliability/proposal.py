"""An importance sample of normal scores: part of it everywhere, and part where failure is.

The weights are those of the whole mixture (Veach and Guibas 1995), so a poor or missing component
costs precision and never biases a probability.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from excursion._core.arguments import Array
from excursion.sets.domain import unit_sobol
from excursion.sets.random_domain import stretch, stretched_density

_RAREST = 1e-10  # how far out the radial tails reach, a decade past the least probability claimed

# Shares of the sample that go everywhere: out along rays, and out along one input at a time, to
# this score. The second keeps a tail of every input in view, however many inputs there are.
_RADIAL, _AXIAL, _REACH = 0.25, 0.1, 7.0

_CLUSTERS, _LLOYD_STEPS = (1, 2, 4, 8), 5  # the counts tried: more follow a curve, fewer are surer
_FAMILY = 40  # neighbouring particles share ancestors, so they are held out in blocks of so many
_PRIOR_SIZE = 12  # particles' worth of trust that a cluster is as wide as the inputs' own law
_INFLATION = 1.4  # of a cluster's covariance: too narrow costs far more than too wide
_LONG_SHARE = 0.3  # goes to a twin that is long in the outward direction, where tails are heavy
_LEAST_VARIANCE = 0.02


class GaussianComponent(NamedTuple):
    share: float
    mean: Array
    root: Array

    def log_ratio(self, scores: Array) -> Array:
        """Its log density over that of the standard normal."""
        white = linalg.solve_triangular(self.root, (scores - self.mean).T, lower=True)
        squares = (scores**2).sum(axis=1) - (white**2).sum(axis=0)
        return squares / 2 - np.log(np.diagonal(self.root)).sum()


def _clusters(particles: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """By k-means, started from particles that are far apart, so that a small region gets one."""
    centres = particles[[rng.integers(len(particles))]]

    def distances() -> Array:
        return ((particles[:, None] - centres) ** 2).sum(axis=2)

    for _ in range(count - 1):
        centres = np.vstack([centres, particles[distances().min(axis=1).argmax()]])
    for _ in range(_LLOYD_STEPS):
        nearest = distances().argmin(axis=1)
        groups = [particles[nearest == k] for k in np.unique(nearest)]
        centres = np.array([group.mean(axis=0) for group in groups])
    return groups


def _fit(
    particles: Array, count: int, share: float, rng: np.random.Generator
) -> list[GaussianComponent]:
    found, dim = [], particles.shape[1]
    for group in _clusters(particles, count, rng):
        mean, size = group.mean(axis=0), len(np.unique(group, axis=0))
        sample = (group - mean).T @ (group - mean) / len(group)
        # Few particles cannot fix a whole covariance, so it leans on one with two numbers: the
        # variances outward and across. With fewer still, those lean on the prior's.
        outward = np.outer(mean, mean) / max(mean @ mean, 1e-300)
        along = float(np.sum(outward * sample))
        across = (np.trace(sample) - along) / max(dim - 1, 1)
        simple = along * outward + across * (np.eye(dim) - outward)
        simple = (size * simple + _PRIOR_SIZE * np.eye(dim)) / (size + _PRIOR_SIZE)
        cov = (size * sample + dim**2 * simple) / (size + dim**2)
        # In many inputs, inflating every direction would move the whole shell of likely points.
        cov = cov * _INFLATION ** min(2 / dim, 1) + _LEAST_VARIANCE * outward
        cov += np.finfo(float).eps ** 0.5 * np.eye(dim)
        part = share * len(group) / len(particles)
        found.append(GaussianComponent(part * (1 - _LONG_SHARE), mean, np.linalg.cholesky(cov)))
        found.append(GaussianComponent(part * _LONG_SHARE, mean, np.linalg.cholesky(cov + outward)))
    return found


def components(particles: Array, share: float, rng: np.random.Generator) -> list[GaussianComponent]:
    """Gaussians that cover the `particles`, and together have this `share`.

    There are as many as give the least mean weight, and so the least variance, on held-out ones.
    """
    held = np.arange(len(particles)) // _FAMILY % 3 == 0

    def log_mean_weight(count: int) -> float:
        fitted = _fit(particles[~held], count, 1, rng)
        ratios = [np.log(c.share) + c.log_ratio(particles[held]) for c in fitted]
        return float(special.logsumexp(-np.logaddexp.reduce(ratios)))

    return _fit(particles, min(_CLUSTERS, key=log_mean_weight), share, rng)


def draw(
    aimed: list[GaussianComponent], dim: int, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Scores (size, dim) and their log weights. The shares of any `aimed` sum to 1."""
    shares = np.array([_RADIAL, _AXIAL, *((1 - _RADIAL - _AXIAL) * c.share for c in aimed)])
    ends = np.round(np.cumsum(shares) / shares.sum() * size).astype(int)
    counts = np.diff(ends, prepend=0)
    unit = np.split(unit_sobol(dim + 1, size, rng), ends[:-1])
    radial, axial, *others = (special.ndtri(part[:, :dim]) for part in unit)
    axes = np.arange(len(axial)), (unit[1][:, dim] * dim).astype(int)
    axial[axes] = _REACH * (2 * unit[1][axes] - 1)
    moved = (c.mean + part @ c.root.T for c, part in zip(aimed, others, strict=True))
    scores = np.vstack([stretch(radial, _RAREST)[0], axial, *moved])

    flat = np.where(np.abs(scores) <= _REACH, scores**2 / 2, -np.inf)
    ratios = [
        np.log(stretched_density(scores, _RAREST)),
        special.logsumexp(flat, axis=1) + np.log(np.sqrt(2 * np.pi) / (2 * _REACH * dim)),
        *(c.log_ratio(scores) for c in aimed),
    ]
    return scores, -special.logsumexp(ratios, axis=0, b=counts[:, None] / size)
