"""The event that the function is on the right side of the threshold, point by point."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._inputs import Array, as_number
from excursion._parallel import chunks, thread_map
from excursion.errors import InputError
from excursion.gp.field import Field
from excursion.gp.posterior import Posterior


@dataclass(frozen=True)
class Event:
    """f ≤ threshold (sign 1) or f ≥ threshold (sign -1); if `strict`, without the equality."""

    threshold: float
    sign: int
    strict: bool = False

    @classmethod
    def of(cls, below: float | None, above: float | None) -> "Event":
        if (below is None) == (above is None):
            raise InputError("give exactly one of below= and above=, the limit on the output")
        if above is None:
            return cls(as_number(below, "below"), 1)
        return cls(as_number(above, "above"), -1)

    def complement(self) -> "Event":
        return Event(self.threshold, -self.sign, not self.strict)

    def margins(self, field: Field, mean: Array, std: Array) -> Array:
        """By how many standard deviations latent marginals are inside; ±inf where certain."""
        gap = self.sign * (field.forward(self.threshold) - mean)
        certain = np.where(gap > 0 if self.strict else gap >= 0, np.inf, -np.inf)
        with np.errstate(over="ignore"):
            return np.divide(gap, std, out=certain, where=std > 0)

    def margins_at(self, field: Field, points: Array) -> Array:
        return self.margins(field, *field.marginals(points))

    def log_odds(self, gp: Posterior, points: Array) -> Array:
        """The coverage as log odds, which still rank points whose coverage rounds to 0 or 1."""

        def run(part: slice) -> Array:
            margins = np.array([self.margins_at(field, points[part]) for field in gp.fields])
            unlikely = special.log_ndtr(-np.abs(margins))
            likely = np.log1p(-np.exp(unlikely))
            inside = np.where(margins > 0, likely, unlikely)
            outside = np.where(margins > 0, unlikely, likely)
            if len(margins) == 1:
                return inside[0] - outside[0]
            weights = gp.weights[:, None]
            return special.logsumexp(inside, 0, weights) - special.logsumexp(outside, 0, weights)

        length = int(np.clip(len(points) // 4, 1024, 2**14))
        return np.hstack([[], *thread_map(run, chunks(len(points), length), "Predicting")])
