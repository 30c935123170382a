"""The random set of inputs at which the function is on the right side of a threshold."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from excursion._inputs import (
    Array,
    Seed,
    as_choice,
    as_generator,
    as_number,
    as_points,
    as_probability,
    frozen,
)
from excursion.errors import InputError
from excursion.gp.check import ModelCheck, check_question
from excursion.gp.posterior import Posterior
from excursion.sets import dichotomy, inclusion
from excursion.sets.domain import Domain
from excursion.sets.estimates import Estimate, Quantile
from excursion.sets.event import Event
from excursion.sets.ranking import TIE, Ranking
from excursion.sets.volume import Volume, estimate_volume

_SEARCHES = {"auto": inclusion.search, "ganmc": dichotomy.search}


class ExcursionSet:
    """The set {x in the domain : f(x) ≤ below}, or {f(x) ≥ above}, as the posterior sees it.

    Parameters
    ----------
    gp : Posterior
    domain : Domain
    below, above : float
        The limit on the output; give one of them.

    Examples
    --------
    >>> import excursion as ex
    >>> gp = ex.condition([0, 0.3, 0.6, 1], [0, 0.4, 1.1, 2], ex.Matern52(0.8))
    >>> gamma = ExcursionSet(gp, ex.grid([(0, 1)], 101), below=1.0)
    >>> safe = gamma.conservative(0.95, rng=0)
    >>> safe.contains([0.4, 0.58])
    array([ True, False])
    """

    def __init__(
        self,
        gp: Posterior,
        domain: Domain,
        *,
        below: float | None = None,
        above: float | None = None,
    ) -> None:
        if not isinstance(gp, Posterior):
            raise InputError(
                f"gp is a {type(gp).__name__}; make one by fit, condition or from_model"
            )
        if not isinstance(domain, Domain):
            raise InputError(f"domain is a {type(domain).__name__}; wrap its points in Domain(...)")
        if domain.dim != gp.dim:
            raise InputError(
                f"the domain has {domain.dim} inputs but the runs have {gp.dim}; "
                "give both the same columns in the same order"
            )
        self.gp, self.domain, self.event = gp, domain, Event.of(below, above)

    def __repr__(self) -> str:
        side = "≤" if self.event.sign > 0 else "≥"
        return f"ExcursionSet(f {side} {self.event.threshold:g} on {self.domain})"

    @cached_property
    def _ranking(self) -> Ranking:
        log_odds = frozen(self.event.log_odds(self.gp, self.domain.points))
        return Ranking(self.gp, self.event, self.domain.points, log_odds)

    @cached_property
    def coverage(self) -> Array:
        """The probability that each point of the domain is in the set."""
        return frozen(special.expit(self._ranking.log_odds))

    def coverage_at(self, points: Any) -> Array:
        """The coverage at any `points` (n, dim)."""
        return special.expit(self.event.log_odds(self.gp, as_points(points, dim=self.gp.dim)))

    @property
    def expected_volume(self) -> float:
        """The expected share of the domain that is in the set."""
        return min(float(self.domain.weights @ self.coverage), 1.0)

    @property
    def vorobev_deviation(self) -> float:
        """The expected volume that the Vorob'ev expectation gets wrong, either way."""
        expectation = self.vorobev_expectation()
        return expectation.wrongly_included + expectation.wrongly_excluded

    def _first(self, size: int) -> tuple[Array, float, float]:
        """The mask, level and cutoff of the `size` points of highest coverage."""
        ranking, mask = self._ranking, np.zeros(len(self.domain), bool)
        mask[ranking.order[:size]] = True
        last = float(ranking.sorted[size - 1]) if size else np.inf
        cutoff = last - TIE / 2 * (1 + abs(last)) if np.isfinite(last) else last
        return frozen(mask), ranking.level(size), cutoff

    def quantile(self, level: float) -> Quantile:
        """The points whose coverage is at least `level`. Each is likely inside; all may not be."""
        level = as_number(level, "level")
        if not 0 <= level <= 1:
            raise InputError(f"level = {level:g} must lie between 0 and 1; for 95 % give 0.95")
        cutoff = float(special.logit(level))
        # Comparing the coverage itself keeps mask == (coverage >= level), short of certainty.
        reached = self.coverage >= level if level < 1 else self._ranking.log_odds >= cutoff
        return Quantile(self, frozen(reached), level, cutoff)

    def vorobev_expectation(self) -> Quantile:
        """The smallest quantile whose volume reaches the expected volume: a best guess."""
        ranking = self._ranking
        volumes = np.append(0, np.cumsum(self.domain.weights[ranking.order]))[ranking.sizes]
        place = np.searchsorted(volumes[:-1], self.expected_volume * (1 - 1e-10) - 1e-16)
        return Quantile(self, *self._first(ranking.sizes[place]))

    def conservative(self, alpha: float = 0.95, method: str = "auto", rng: Seed = None) -> Estimate:
        """The largest quantile that lies wholly inside the true set with probability `alpha`.

        Parameters
        ----------
        alpha : float
        method : {"auto", "ganmc"}
            One batch of paths for all the quantiles, or the paper's bisection with GanMC. Both
            keep a set only if its probability, less 2.5 standard errors, reaches `alpha`.
        rng : int or numpy.random.Generator, optional
        """
        alpha, search = as_probability(alpha), _SEARCHES[as_choice(method, "method", _SEARCHES)]
        *trace, kept = search(self._ranking, alpha, as_generator(rng))
        first = self._first(kept.size)
        return Estimate(self, *first, alpha, kept.probability, kept.std_error, tuple(trace))

    def outer(self, alpha: float = 0.95, method: str = "auto", rng: Seed = None) -> Estimate:
        """The smallest quantile that holds the whole true set with probability `alpha`.

        It is what the complement's conservative estimate leaves, and takes the same arguments.
        """
        alpha, search = as_probability(alpha), _SEARCHES[as_choice(method, "method", _SEARCHES)]
        other = self._ranking.complement()
        *trace, kept = search(other, alpha, as_generator(rng))
        mask = np.ones(len(self.domain), bool)
        mask[other.order[: kept.size]] = False
        # Off the domain, a point is out only if it is as unlikely as one that was ruled out.
        cutoff = float(np.nextafter(-other.sorted[kept.size - 1], np.inf)) if kept.size else -np.inf
        level = float(self.coverage[mask].min(initial=1))
        chance = (alpha, kept.probability, kept.std_error)
        return Estimate(self, frozen(mask), level, cutoff, *chance, tuple(trace))

    def volume(self, alpha: float = 0.95, rng: Seed = None) -> Volume:
        """The set's share of the domain, with a credible interval at level `alpha`."""
        alpha, generator = as_probability(alpha), as_generator(rng)
        return estimate_volume(self.gp, self.event, self.domain, self.coverage, alpha, generator)

    @cached_property
    def _check(self) -> ModelCheck:
        question = (self.event.threshold, self.domain.points, self.domain.weights)
        return check_question(self.gp.check(), self.gp, *question)

    def check(self) -> ModelCheck:
        """The model check, extended to a threshold outside the data and a domain far from it."""
        return self._check
