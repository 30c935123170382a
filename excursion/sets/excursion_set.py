"""The random set of inputs at which one or more limits are met."""

from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import (
    Seed,
    as_choice,
    as_generator,
    as_number,
    as_probability,
    frozen,
)
from excursion.errors import InputError
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality, Limit
from excursion.sets.conservative import bisection, search
from excursion.sets.conservative.ranking import Order, Ranking
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain, aligned, same_domain
from excursion.sets.estimates import Estimate, Quantile
from excursion.sets.question import Question
from excursion.sets.volume import Volume, estimate_volume

# Log odds of ten standard deviations. A higher level comes of a gap in the domain, between a design
# that is beyond doubt and one that is out, and is no reason to ask more of those in the gap.
_SURE = 50.0

_SEARCHES = {"auto": search.search, "ganmc": bisection.search}


def as_inequalities(below: Any, above: Any) -> tuple[Inequality, ...]:
    """The sides that the keywords `below` and `above` give, the lower first."""
    if below is None and above is None:
        raise InputError("give below= or above=, the limit on the output, or both for a band")
    given = (("above", above, -1), ("below", below, 1))
    inequalities = (
        Inequality(as_number(end, name), sign) for name, end, sign in given if end is not None
    )
    return Limit("y", tuple(inequalities)).inequalities


class ExcursionSet(Question):
    """The set {x in the domain : above ≤ f(x) ≤ below}, as the posterior sees it.

    ``a & b`` is the set where both hold, and ``a | b`` where either does. Their guarantees are
    joint, and hold whatever the dependence between the outputs.

    Parameters
    ----------
    gp : Posterior
    domain : Domain
    below, above : float
        The limit on the output; both make a band.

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
        super().__init__(
            ConstraintTree.of(gp, as_inequalities(below, above)), aligned(domain, gp.space)
        )

    @classmethod
    def of(cls, condition: ConstraintTree, domain: Domain) -> "ExcursionSet":
        """The set of a condition whose models share the domain's coordinates."""
        gamma = cls.__new__(cls)
        Question.__init__(gamma, condition, domain)
        return gamma

    def _join(self, other: Any, either: bool) -> "ExcursionSet":
        if not isinstance(other, ExcursionSet):
            return NotImplemented
        if not same_domain(self.domain, other.domain, self.space, other.space):
            raise InputError(
                "the two sets are on different domains, or their inputs are in different orders; "
                "make both on one Domain, from runs with the same columns"
            )
        return self.of(ConstraintTree((self.condition, other.condition), either), self.domain)

    def __and__(self, other: "ExcursionSet") -> "ExcursionSet":
        return self._join(other, either=False)

    def __or__(self, other: "ExcursionSet") -> "ExcursionSet":
        return self._join(other, either=True)

    def __repr__(self) -> str:
        return f"ExcursionSet({self.condition.statement()} on {self.domain})"

    @property
    def vorobev_deviation(self) -> float:
        """The expected volume that the Vorob'ev expectation gets wrong, either way."""
        expectation = self.vorobev_expectation()
        return expectation.wrongly_included + expectation.wrongly_excluded

    def quantile(self, level: float) -> Quantile["ExcursionSet"]:
        """The points whose coverage is at least `level`. Each is likely inside; all may not be."""
        level = as_number(level, "level")
        if not 0 <= level <= 1:
            raise InputError(f"level = {level:g} must lie between 0 and 1; for 95 % give 0.95")
        cutoff = float(special.logit(level))
        # Comparing the coverage itself keeps mask == (coverage >= level), short of certainty.
        reached = self.coverage >= level if level < 1 else self.chances.log_odds >= cutoff
        return Quantile(self, frozen(reached), level, cutoff)

    def vorobev_expectation(self) -> Quantile["ExcursionSet"]:
        """The smallest quantile whose volume reaches the expected volume: a best guess."""
        order = Order(self.chances.log_odds)
        volumes = np.append(0, np.cumsum(self.domain.weights[order.order]))[order.sizes]
        place = np.searchsorted(volumes[:-1], self.expected_volume * (1 - 1e-10) - 1e-16)
        size = order.sizes[place]
        return Quantile(self, frozen(order.mask(size)), order.level(size), order.cutoff(size))

    def conservative(
        self, alpha: float = 0.95, method: str = "auto", rng: Seed = None
    ) -> Estimate["ExcursionSet"]:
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
        *trace, kept = search(ranking := self.ranking, alpha, as_generator(rng))
        cutoff = min(ranking.cutoff(kept.size), _SURE) if kept.size else np.inf
        first = (frozen(ranking.mask(kept.size)), kept.level, cutoff)
        return Estimate(self, *first, alpha, kept.probability, kept.std_error, tuple(trace))

    def outer(
        self, alpha: float = 0.95, method: str = "auto", rng: Seed = None
    ) -> Estimate["ExcursionSet"]:
        """The smallest quantile that holds the whole true set with probability `alpha`.

        It is what the complement's conservative estimate leaves, and takes the same arguments.
        """
        alpha, search = as_probability(alpha), _SEARCHES[as_choice(method, "method", _SEARCHES)]
        other = Ranking.of(self.chances.complement(), self.domain.points)
        *trace, kept = search(other, alpha, as_generator(rng))
        mask = ~other.mask(kept.size)
        # Off the domain, a point is out only if it is as unlikely as one that was ruled out.
        cutoff = float(np.nextafter(-other.sorted[kept.size - 1], np.inf)) if kept.size else -np.inf
        level = float(self.coverage[mask].min(initial=1))
        chance = (alpha, kept.probability, kept.std_error)
        return Estimate(self, frozen(mask), level, cutoff, *chance, tuple(trace), is_outer=True)

    def volume(self, alpha: float = 0.95, rng: Seed = None) -> Volume:
        """The set's share of the domain, with a credible interval at level `alpha`."""
        alpha, generator = as_probability(alpha), as_generator(rng)
        return estimate_volume(self.chances, self.domain, alpha, generator)
