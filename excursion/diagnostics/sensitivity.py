"""Which inputs matter: total Sobol' indices of the predicted output over a domain."""

from dataclasses import dataclass

import numpy as np

from excursion._core.arguments import Array, Seed, as_generator, frozen
from excursion._core.parallel import thread_map
from excursion.gp.posterior import Posterior
from excursion.sets.domain import Domain

_REPLICATES = 16  # each on a field of its own, so that their spread covers the model's doubt too
_SAMPLES, _FEWER_SAMPLES, _COSTLY = 1024, 256, 1000  # fewer once runs × inputs make it slow


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For each input, the share of the output's variance that would go if it were known.

    Attributes
    ----------
    total : array of shape (dim,)
        Interactions count for every input that they involve, so the sum may pass one.
    error : array of shape (dim,)
        The standard deviation of an index over the mixture's fields and the random samples.
    """

    total: Array
    error: Array


def sensitivity(gp: Posterior, domain: Domain, rng: Seed = None) -> Sensitivity:
    """Jansen's estimator, with the inputs drawn independently from the domain's marginals.

    Examples
    --------
    >>> import excursion as ex
    >>> x = ex.grid([(0, 1), (0, 1)], 4).points
    >>> gp = ex.condition(x, x @ [2, 1], ex.Matern52(1.0), mean="linear")
    >>> sensitivity(gp, ex.grid([(0, 1), (0, 1)], 50), rng=0).total.round(1)
    array([0.8, 0.2])
    """
    generator, dim = as_generator(rng), domain.dim
    size = _SAMPLES if len(gp.x) * dim <= _COSTLY else _FEWER_SAMPLES
    rows = generator.choice(len(domain), (_REPLICATES, 2, size, dim), p=domain.weights)
    levels = (np.arange(_REPLICATES) + generator.random()) / _REPLICATES
    picks = np.minimum(np.searchsorted(np.cumsum(gp.weights), levels), len(gp.components) - 1)

    def replicate(r: int) -> Array:
        component, (a, b) = gp.components[picks[r]], domain.points[rows[r], np.arange(dim)]
        mixed = np.where(np.eye(dim, dtype=bool)[:, None], b, a)
        y = component.inverse(component.marginals(np.vstack([a, b, *mixed]))[0]).reshape(
            dim + 2, size
        )
        # Rounding alone makes a constant prediction vary.
        variance = max(y.var(), (1e-12 * np.abs(y).max()) ** 2, 1e-300)
        return np.minimum(((y[2:] - y[0]) ** 2).mean(axis=1) / (2 * variance), 1)

    indices = np.array(thread_map(replicate, range(_REPLICATES)))
    return Sensitivity(frozen(indices.mean(axis=0)), frozen(indices.std(axis=0, ddof=1)))
