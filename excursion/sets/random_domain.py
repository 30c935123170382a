"""Domains whose weights are the probabilities of random inputs: radial importance sampling."""

from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array, Seed, as_count, as_generator, as_number
from excursion._core.labels import labelled
from excursion._core.names import find_columns
from excursion.errors import InputError
from excursion.problem.nataf import InputDistribution
from excursion.problem.space import Space, warn_unnamed
from excursion.sets.domain import Domain, check_size, unit_sobol

_MIN_RAREST = 1e-30


def _radial_tail(scores: Array) -> Array:
    """s: the probability that a standard normal point has a larger radius than each of these."""
    return special.gammaincc(scores.shape[1] / 2, (scores**2).sum(axis=1) / 2)


def _tail_constant(rarest: float) -> float:
    return 0.5 / np.log1p(1 / rarest)


def stretch(scores: Array, rarest: float) -> tuple[Array, Array]:
    """Move standard normal points outward along their rays, and give their importance weights.

    The radial tail probability s is uniform. Its new density is 1/2 + c / (s + rarest): half the
    points stay as they were, and half spread evenly over the decades of s. Only the radius
    changes, so the weights stay under 2 however many inputs there are.
    """
    c = _tail_constant(rarest)
    # Wright's omega inverts the distribution function s/2 + c log(1 + s / rarest).
    offset = rarest / (2 * c)
    s_plus_rarest = 2 * c * special.wrightomega(_radial_tail(scores) / c + offset + np.log(offset))
    s = np.clip(s_plus_rarest - rarest, 1e-12 * rarest, 1)
    squared_radii = 2 * special.gammainccinv(scores.shape[1] / 2, s)
    scale = np.sqrt(squared_radii / (scores**2).sum(axis=1))
    return scores * scale[:, None], 1 / (0.5 + c / s_plus_rarest)


def stretched_density(scores: Array, rarest: float) -> Array:
    """The density of `stretch`'s points at `scores`, over the standard normal's."""
    return 0.5 + _tail_constant(rarest) / (_radial_tail(scores) + rarest)


def _in_input_order(correlation: Any, space: Space | None) -> Any:
    """A correlation matrix whose rows and columns may carry labels."""
    table = labelled(correlation, "correlation") if hasattr(correlation, "columns") else None
    if not table:
        return correlation
    column_names = list(table)
    row_names = list(labelled(correlation.T, "correlation") or table)
    if space is None:
        warn_unnamed(column_names, "correlation")
    names = space.names if space else column_names
    rows = find_columns(names, row_names, "the labels of correlation")
    columns = find_columns(names, column_names, "the labels of correlation")
    return np.asarray(correlation)[np.ix_(rows, columns)]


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
        One for each input, such as ``scipy.stats.norm(10, 2)``. A number holds an input fixed.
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
    by_name = labelled(marginals, "marginals")
    space = Space.of(by_name) if by_name else None
    if not by_name:
        listed = marginals if np.iterable(marginals) else [marginals]
        by_name = {f"marginals[{k}]": marginal for k, marginal in enumerate(listed)}
    if not by_name:
        raise InputError("marginals is empty; give a SciPy distribution for each input")
    rarest = as_number(rarest, "rarest")
    if not _MIN_RAREST <= rarest <= 1:
        raise InputError(f"rarest = {rarest:g} must be a probability from 1e-30 to 1, such as 1e-8")
    n = check_size(as_count(n, "n"))
    correlation = 0 if correlation is None else _in_input_order(correlation, space)
    distribution = InputDistribution.of_marginals(by_name, correlation)

    scores = special.ndtri(unit_sobol(distribution.dim, n, as_generator(rng)))
    weights = None
    if rarest < 1:
        scores, weights = stretch(scores, rarest)
    domain = Domain(distribution.points(scores), weights, sampled=True, space=space)
    return domain._drawn_from(distribution, scores)
