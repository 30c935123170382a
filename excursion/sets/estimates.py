"""Estimates of an excursion set: the points whose coverage reaches a level."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from excursion._core.arguments import Array, Seed, as_generator
from excursion._core.duplicates import Matcher
from excursion.gp.loo.model_check import ModelCheck
from excursion.sets.conservative.ranking import Step
from excursion.sets.pointwise import Pointwise
from excursion.sets.ranges.box_constraints import BoxConstraints
from excursion.sets.ranges.safe_ranges import SafeRanges, find_ranges

if TYPE_CHECKING:
    from excursion.sets.excursion_set import ExcursionSet


@dataclass(frozen=True, eq=False, repr=False)
class Quantile:
    """A Vorob'ev quantile: the points of the domain whose coverage is at least `level`.

    Attributes
    ----------
    excursion_set : ExcursionSet
    mask : boolean array of shape (n,)
    level : float
    cutoff : float
        The level as log odds, which stay exact where `level` rounds to 0 or 1.
    """

    excursion_set: "ExcursionSet"
    mask: Array
    level: float
    cutoff: float

    @property
    def volume(self) -> float:
        """Its fraction of the domain."""
        return min(float(self.excursion_set.domain.weights @ self.mask), 1.0)

    @property
    def wrongly_included(self) -> float:
        """The expected volume that it holds and the true set does not."""
        outside = 1 - self.excursion_set.coverage
        return float(self.excursion_set.domain.weights[self.mask] @ outside[self.mask])

    @property
    def wrongly_excluded(self) -> float:
        """The expected volume of the true set that it leaves out."""
        inside = self.excursion_set.coverage
        return float(self.excursion_set.domain.weights[~self.mask] @ inside[~self.mask])

    def contains(self, points: Any) -> Array:
        """Whether each of `points` (n, dim), on the domain or off it, reaches the level.

        A joint guarantee is about the domain's points, and does not extend to others. No point
        beyond the domain's bounds or the input constraints is contained, nor one whose labels
        change a setting that was constant in the runs.
        """
        excursion_set = self.excursion_set
        keeps_constants = excursion_set._keeps_constants(points)
        points = excursion_set._coordinates(points)
        rows = Matcher(excursion_set.domain.points)(points)
        inside = self.mask[rows] & (rows >= 0)
        unlisted = (rows < 0) & excursion_set._in_scope(points)
        odds = self.odds(excursion_set._at(points[unlisted]))
        inside[unlisted] = odds >= self.cutoff
        return inside & keeps_constants

    def odds(self, chances: Pointwise) -> Array:
        """The log odds that `cutoff` applies to."""
        return chances.log_odds

    def _describe(self) -> str:
        count = f"{np.count_nonzero(self.mask):,} of {len(self.mask):,} points"
        return f"{count}, volume={self.volume:.4g}, level={self.level:.6g}"

    def __repr__(self) -> str:
        return f"Quantile({self._describe()})"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Quantile):
    """A quantile with a joint guarantee: wholly inside the true set, or wholly around it.

    Attributes
    ----------
    alpha : float
        The probability asked for.
    probability, std_error : float
        The estimated probability that the guarantee holds, which errs low, and its error.
    trace : tuple of Step
        For `method="ganmc"`, the sets that the bisection tried.
    is_outer : bool
        Whether it lies around the true set.
    """

    alpha: float
    probability: float
    std_error: float
    trace: tuple[Step, ...] = ()
    is_outer: bool = False

    def odds(self, chances: Pointwise) -> Array:
        """The log odds that `cutoff` applies to."""
        return -chances.complement().rank_score if self.is_outer else chances.rank_score

    @property
    def check(self) -> ModelCheck:
        """If it has not passed, the guarantee is in doubt."""
        return self.excursion_set.check()

    def safe_ranges(
        self, rng: Seed = None, *, fixed: Any = None, nominal: Any = None
    ) -> SafeRanges | None:
        """The largest box of input ranges found inside the set, or None if none passes.

        The box has a guarantee of its own, over every combination in it: see `SafeRanges`.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
        fixed : mapping, optional
            By an input's name or index: its (low, high) range, one value, or its levels.
        nominal : mapping or array of shape (dim,), optional
            A design that the box must hold.

        Examples
        --------
        >>> import excursion as ex
        >>> gp = ex.condition([0, 0.3, 0.6, 1], [0, 0.4, 1.1, 2], ex.Matern52(0.8))
        >>> safe = ex.ExcursionSet(gp, ex.grid([(0, 1)], 101), below=1.0).conservative(rng=0)
        >>> safe.safe_ranges(rng=0).bounds.round(1)
        array([[0. , 0.5]])
        """
        constraints = BoxConstraints.of(self.excursion_set, fixed, nominal)
        return find_ranges(self, constraints, as_generator(rng))

    def __repr__(self) -> str:
        caution = "" if self.check.passed else ", model check FAILED: see .check"
        probability = f"probability={self.probability:.5g} ± {self.std_error:.1g}"
        return f"Estimate({self._describe()}, {probability}{caution})"
