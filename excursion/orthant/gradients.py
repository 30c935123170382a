"""The logarithm of a box probability, as a tensor that can be differentiated."""

from typing import Any

import numpy as np

from excursion._core.arguments import Seed, as_count, as_generator
from excursion.orthant.box.labels import Labels


def log_probability(
    mean: Any,
    cov: Any,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    *,
    n_samples: int = 1024,
    rng: Seed = None,
) -> Any:
    """Estimate log P(lower ≤ X ≤ upper) for X ~ N(mean, cov), on torch tensors.

    It can be differentiated once, in all four arguments, and so can sit in a likelihood or an
    acquisition function. Give an optimiser a fixed `rng`, so that it sees one function.

    Parameters
    ----------
    mean, lower, upper : float or tensor of shape (..., d)
    cov : tensor of shape (..., d, d)
        Positive definite. The leading axes of all four are broadcast together.
    n_samples : int
        Paths for each problem, rounded up to a multiple of 1,024.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    tensor of shape (...)
        It has two more attributes. `std_error` is its standard error. `replicates`, of shape
        (16, ...), are independent values whose mean it is, with gradients whose mean is its
        gradient: their standard deviation over 4 is the standard error of a derivative.

    Examples
    --------
    >>> import torch
    >>> mean = torch.zeros(3, requires_grad=True)
    >>> log_p = log_probability(mean, 0.5 + 0.5 * torch.eye(3), upper=0, rng=0)
    >>> log_p.backward()
    >>> round(log_p.exp().item(), 2), round(mean.grad[0].item(), 1)
    (0.25, -0.5)
    """
    from excursion.orthant import tensors  # torch is slow to load

    problem = Labels().problem(mean, cov, lower, upper)
    return tensors.log_probability(*problem, as_count(n_samples, "n_samples"), as_generator(rng))
