"""Error bars that are wide where the model missed its runs, and narrow where it hit them."""

from dataclasses import dataclass

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import compiled

# A run counts for a point until it is about as far as the usual run's third neighbour.
_NEIGHBOUR = 3
_USUAL = 1.0  # the weight of the average miss, beside 1 for the nearest run's
_TRUST = 0.8  # the power of the local misses: a few of them are a noisy guide
_LEAST = 0.85  # of the factor: a place may look tame only because no run fell on its crease
_CLOSEST = 1e-12  # correlations nearer to 1 than this differ by rounding


@compiled
def local_factors(cross: Array, reach: float, loo_z2: Array, out: Array, work: Array) -> None:
    """From correlations with the runs, (n, points). `work` has three rows as long as `out`."""
    nearest, weights, total = work[0], work[1], work[2]
    for j in range(len(out)):
        nearest[j] = weights[j] = total[j] = 0.0
    for i in range(len(loo_z2)):
        row, miss = cross[i], loo_z2[i]
        for j in range(len(out)):
            ratio = reach / max(1 + reach - row[j], reach)
            weight = (ratio * ratio) * (ratio * ratio)
            nearest[j] = max(nearest[j], weight)
            weights[j] += weight
            total[j] += weight * miss
    for j in range(len(out)):
        local = (total[j] + _USUAL * nearest[j]) / (weights[j] + _USUAL * nearest[j])
        out[j] = max(local ** (_TRUST / 2), _LEAST)


@dataclass(frozen=True, eq=False)
class LocalScale:
    """A factor on a field's standard deviation. Distance is one less the prior correlation.

    Attributes
    ----------
    misses : array of shape (n,)
        Each run's squared leave-one-out score, over their mean.
    reach : float
        The distance within which runs count alike.
    """

    loo_z2: Array
    variance: float
    reach: float

    @classmethod
    def of(cls, loo_z2: Array, gram: Array) -> "LocalScale":
        """From the kernel's covariance of the runs."""
        variance, rank = float(gram[0, 0]), min(_NEIGHBOUR, len(gram) - 1)
        distances = np.partition(1 - gram / variance, rank, axis=1)[:, rank]
        return cls(np.array(loo_z2), variance, max(float(np.median(distances)), _CLOSEST))

    def __call__(self, cross: Array) -> Array:
        """The factor at points whose covariances with the runs are `cross` (n, points)."""
        out, work = np.empty(cross.shape[1]), np.empty((3, cross.shape[1]))
        local_factors(
            np.ascontiguousarray(cross) / self.variance, self.reach, self.loo_z2, out, work
        )
        return out

    def left_out(self, gram: Array) -> Array:
        """The factor at each run, had it not been made."""
        return self(np.where(np.eye(len(gram), dtype=bool), -self.variance / _CLOSEST, gram))
