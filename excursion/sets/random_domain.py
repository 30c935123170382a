"""Domains whose weights are the probabilities of random inputs."""

from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array, Seed, as_array, as_count, as_generator, as_number
from excursion._core.labels import labelled
from excursion._core.names import find_columns
from excursion.errors import InputError
from excursion.problem.distributions import quantiles
from excursion.problem.space import Space, tell_unnamed
from excursion.sets.domain import Domain, check_size, unit_sobol


def stretch(normal: Array, rarest: float) -> tuple[Array, Array]:
    """Move standard normal points outward along their rays, and give their importance weights.

    The chance s of a larger radius is uniform. Its new density is 1/2 + c/(s + rarest): half the
    points stay as they were, and half spread evenly over the decades of s. Only the radius
    changes, so the weights stay under 2 however many inputs there are.
    """
    half_dim, squares = normal.shape[1] / 2, (normal**2).sum(axis=1)
    c = 0.5 / np.log1p(1 / rarest)
    uniform = special.gammaincc(half_dim, squares / 2)
    # Wright's omega inverts the distribution function s/2 + c log(1 + s/rarest).
    least = rarest / (2 * c)
    shifted = 2 * c * special.wrightomega(uniform / c + least + np.log(least))
    chance = np.clip(shifted - rarest, 1e-12 * rarest, 1)
    scale = np.sqrt(2 * special.gammainccinv(half_dim, chance) / squares)
    return normal * scale[:, None], 1 / (0.5 + c / shifted)


def stretched_density(scores: Array, rarest: float) -> Array:
    """The density of `stretch`'s points at `scores`, over the standard normal's."""
    chance = special.gammaincc(scores.shape[1] / 2, (scores**2).sum(axis=1) / 2)
    return 0.5 + 0.5 / np.log1p(1 / rarest) / (chance + rarest)


def copula_root(correlation: Any, dim: int, space: Space | None) -> Array:
    if hasattr(correlation, "columns") and (table := labelled(correlation, "correlation")):
        if space is None:
            tell_unnamed(list(table), "correlation")
        names, rows = (
            space.names if space else list(table),
            list(labelled(correlation.T, "correlation") or table),
        )
        order = (
            find_columns(names, keys, "the labels of correlation") for keys in (rows, list(table))
        )
        correlation = np.asarray(correlation)[np.ix_(*order)]
    matrix = as_array(correlation, "correlation")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(dim, dtype=bool), 1, matrix)
    if matrix.shape != (dim, dim):
        raise InputError(
            f"correlation has shape {matrix.shape}; give a ({dim}, {dim}) matrix, "
            "or one number for every pair"
        )
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diagonal(matrix), 1)):
        raise InputError(
            "correlation must be symmetric with ones on its diagonal; "
            "divide a covariance by the standard deviations"
        )
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            "correlation is not positive definite, so no inputs can have it; "
            "weaken the strongest pairs, or drop an input that the others determine"
        ) from None


def from_distributions(
    marginals: Any,
    n: int,
    *,
    correlation: Any = None,
    rarest: float = 1e-8,
    rng: Seed = None,
) -> Domain:
    """A weighted sample of random inputs, on which a set's volume is its probability.

    Half of the points go to the tails and weigh less, so that a small probability needs no huge
    sample. Any average over the points must therefore use `weights`.

    Parameters
    ----------
    marginals : sequence of SciPy distributions, or a mapping of them by name
        One for each input, such as ``scipy.stats.norm(10, 2)``.
    n : int
        The number of points; 10,000 to 100,000 is usual.
    correlation : float or array of shape (dim, dim), optional
        Of the Gaussian copula: that of the inputs' normal scores, which for normal inputs is
        their own. One number stands for every pair. By default the inputs are independent.
    rarest : float
        The tails are sampled out to about this probability. With 1 the sample is a plain one.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> from scipy.stats import norm
    >>> domain = from_distributions([norm(), norm(10, 2)], 50_000, rng=0)
    >>> print(f"{domain.weights @ (domain.points[:, 1] > 18):.0e}")  # four sigma
    3e-05
    """
    space = None
    if entries := labelled(marginals, "marginals"):
        marginals, space = entries.values(), Space.of(entries)
    marginals = list(marginals) if np.iterable(marginals) else [marginals]
    if not marginals:
        raise InputError("marginals is empty; give a SciPy distribution for each input")
    if not 1e-30 <= (rarest := as_number(rarest, "rarest")) <= 1:
        raise InputError(f"rarest = {rarest:g} must be a probability from 1e-30 to 1, such as 1e-8")
    dim, n = len(marginals), check_size(as_count(n, "n"))
    scores, weights = special.ndtri(unit_sobol(dim, n, as_generator(rng))), None
    if rarest < 1:
        scores, weights = stretch(scores, rarest)
    if correlation is not None:
        scores = scores @ copula_root(correlation, dim, space).T
    columns = [quantiles(m, scores[:, k], f"marginals[{k}]") for k, m in enumerate(marginals)]
    return Domain(np.column_stack(columns), weights, sampled=True, space=space)
