"""Means and covariances of a mixture in the units of its output, through each field's warp."""

from dataclasses import replace

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.gp.component import ConditionedGP, Predictive
from excursion.gp.loo.predictions import Mixture

_KEPT_ENTRIES = 1e8  # fields × points × runs, 800 MB: past it each block is conditioned afresh
_PART = 2**20  # points × runs at a time

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
# Projects a function's values at the nodes onto the orthonormal Hermite polynomials.
_HERMITE = np.polynomial.hermite_e.hermevander(_NODES, 24) * _NODE_WEIGHTS[:, None]
_HERMITE /= np.sqrt(special.factorial(np.arange(25)))


def expand(component: ConditionedGP, mean: Array, std: Array) -> Array:
    """The output's Hermite coefficients in the standardised latent value; the first is its mean."""
    if component.warp is None and component.censoring is None:
        return np.column_stack([mean, std])
    centre = component.inverse(mean)
    series = (component.inverse(mean[:, None] + std[:, None] * _NODES) - centre[:, None]) @ _HERMITE
    series[:, 0] += centre
    return series


def mehler(correlation: Array, left: Array, right: Array) -> Array:
    """The outputs' covariances, from the latent correlations and both sides' coefficients."""
    cov = np.zeros_like(correlation)
    for a, b in zip(left.T[:0:-1], right.T[:0:-1], strict=True):  # Horner's rule
        cov += np.outer(a, b)
        cov *= correlation
    return cov


class CovarianceBlocks:
    """`Posterior.covariance` at fixed points, a block at a time.

    The variances include their rounding error, so that every block is positive semi-definite.
    """

    def __init__(self, gp: Mixture, points: Array) -> None:
        self._gp, self._points, self._same = gp, points, Matcher(points)(points)
        keep = len(gp.components) * len(points) * len(gp.x) <= _KEPT_ENTRIES
        self._kept = [component.at(points) for component in gp.components] if keep else None
        means, within = np.empty((2, len(gp.components), len(points)))
        for c in range(len(gp.components)):
            for part in np.array_split(
                np.arange(len(points)), 1 + len(points) * len(gp.x) // _PART
            ):
                _, series = self._at(c, part)
                means[c, part] = series[:, 0]
                within[c, part] = (series[:, 1:] ** 2).sum(axis=1)
        means -= means[0]  # so that fields which agree have exactly no spread
        self._spread = (means - gp.weights @ means) * np.sqrt(gp.weights)[:, None]
        self.variance = gp.weights @ within + (self._spread**2).sum(axis=0)
        likeliest = gp.components[int(np.argmax(gp.weights))]
        self.places = likeliest.transform_inputs(points) / getattr(
            likeliest.kernel, "lengthscales", 1.0
        )

    def _at(self, c: int, index: Array) -> tuple[Predictive, Array]:
        component = self._gp.components[c]
        values = self._kept[c][index] if self._kept else component.at(self._points[index])
        values = replace(values, variance=values.variance + values.rounding * (values.variance > 0))
        return values, expand(component, values.mean, np.sqrt(values.variance))

    def __call__(self, rows: Array, columns: Array) -> Array:
        total = self._spread[:, rows].T @ self._spread[:, columns]
        same = np.nonzero(self._same[rows, None] == self._same[columns])
        for c, weight in enumerate(self._gp.weights):
            (left, first), (right, second) = self._at(c, rows), self._at(c, columns)
            scales = [np.where(v.variance > 0, v.variance, np.inf) ** -0.5 for v in (left, right)]
            correlation = left.covariance(right, *scales)
            correlation[same] = left.variance[same[0]] > 0
            total += mehler(correlation, weight * first, second)
        return total
