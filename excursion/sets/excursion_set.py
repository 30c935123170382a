"""The excursion set: the random set of inputs at which one or more limits are met."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import (
    Array,
    Seed,
    as_choice,
    as_generator,
    as_number,
    as_probability,
    frozen,
)
from excursion._core.labels import columns
from excursion.diagnostics.set_check import check_design, check_limits, is_crossed, join_checks
from excursion.errors import InputError
from excursion.gp.loo.model_check import ModelCheck
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality, Limit
from excursion.problem.scenarios import Scenarios
from excursion.problem.space import Space, coordinates
from excursion.sets.conservative import bisection, search
from excursion.sets.conservative.ranking import Order, Ranking, Step
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain, aligned, same_domain, within
from excursion.sets.estimates import Estimate, Quantile
from excursion.sets.output_constraint import OutputConstraint
from excursion.sets.pointwise import BREAKS, Pointwise
from excursion.sets.ranges.safe_ranges import joint_test
from excursion.sets.volume import Volume, estimate_volume

# The log odds of ten standard deviations. A higher cutoff comes of a gap in the domain, between a
# design that is certain and one that is out, and is no reason to ask more of those in the gap.
_MAX_CUTOFF = 50.0

FINISHED = "finished"  # the name of the model of not crashing
NO_CLIFF = "no cliff"  # the name of the model of staying in the usual regime

SEARCHES = {"auto": search.search, "ganmc": bisection.search}


def as_inequalities(below: Any, above: Any) -> tuple[Inequality, ...]:
    """The inequalities that the keywords `below` and `above` give, the lower first."""
    if below is None and above is None:
        raise InputError("give below= or above=, the limit on the output, or both for a band")
    given = (("above", above, -1), ("below", below, 1))
    inequalities = (
        Inequality(as_number(end, name), sign) for name, end, sign in given if end is not None
    )
    return Limit("y", tuple(inequalities)).inequalities


class ExcursionSet:
    """The set {x in the domain : above ≤ f(x) ≤ below}, as the posterior sees it.

    ``a & b`` is the set where both hold, and ``a | b`` where either does. Their guarantees are
    joint, and hold whatever the dependence between the outputs.

    Parameters
    ----------
    gp : Posterior
    domain : Domain
    below, above : float
        The limit on the output; both make a band.

    Attributes
    ----------
    domain : Domain
        With its columns in the order of the model's inputs.

    Examples
    --------
    >>> import excursion as ex
    >>> gp = ex.condition([0, 0.3, 0.6, 1], [0, 0.4, 1.1, 2], ex.Matern52(0.8))
    >>> excursion_set = ExcursionSet(gp, ex.grid([(0, 1)], 101), below=1.0)
    >>> safe = excursion_set.conservative(0.95, rng=0)
    >>> safe.contains([0.4, 0.58])
    array([ True, False])
    """

    domain: Domain
    _scenarios: Scenarios | None = None  # those of a `DesignSet`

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
        self._tree = ConstraintTree.of(gp, as_inequalities(below, above))
        self.domain = aligned(domain, gp.space)

    @classmethod
    def of(cls, condition: ConstraintTree, domain: Domain) -> "ExcursionSet":
        """The set of a constraint tree whose models share the domain's coordinates."""
        excursion_set = cls.__new__(cls)
        excursion_set._tree = condition
        excursion_set.domain = domain
        return excursion_set

    def _on(self, domain: Domain) -> "ExcursionSet":
        """The same question on other points."""
        return ExcursionSet.of(self._tree, domain)

    def _with_models(self, models: Mapping[Posterior, Posterior]) -> "ExcursionSet":
        return ExcursionSet.of(self._tree.with_models(models), self.domain)

    def _join(self, other: Any, is_or: bool) -> "ExcursionSet":
        if not isinstance(other, ExcursionSet):
            return NotImplemented
        if self._scenarios or other._scenarios:
            raise InputError(
                "a set of designs under uncertainty cannot be joined to another; give all the "
                "limits in one Problem"
            )
        if not same_domain(self.domain, other.domain, self.space, other.space):
            raise InputError(
                "the two sets are on different domains, or their inputs are in different orders; "
                "make both on one Domain, from runs with the same columns"
            )
        return self.of(ConstraintTree((self._tree, other._tree), is_or), self.domain)

    def __and__(self, other: "ExcursionSet") -> "ExcursionSet":
        return self._join(other, is_or=False)

    def __or__(self, other: "ExcursionSet") -> "ExcursionSet":
        return self._join(other, is_or=True)

    def __repr__(self) -> str:
        return f"ExcursionSet({self._tree.statement()} on {self.domain})"

    # What is asked.

    @property
    def _asked(self) -> list[OutputConstraint]:
        """The limits, without the one that keeps the set off a cliff."""
        return [leaf for leaf in self._tree.leaves if leaf.gp.name != NO_CLIFF] or list(
            self._tree.leaves
        )

    @property
    def gp(self) -> Posterior:
        """The model, if there is one output."""
        if len({leaf.gp for leaf in self._asked}) > 1:
            raise InputError("this set is on several outputs; take a model from .models")
        return self._tree.leaves[0].gp

    @property
    def models(self) -> dict[str, Posterior]:
        """The model of each output, by name."""
        return {name: gp for gp, name in self._tree.names.items()}

    @property
    def event(self) -> Inequality:
        """The inequality, with its `threshold` and its `sign`, if there is only one."""
        if len(self._asked) > 1:
            raise InputError("this set has several thresholds; they are listed in .limits")
        return self._tree.leaves[0].inequality

    @property
    def limits(self) -> tuple[str, ...]:
        """Each side of each limit, such as "stress ≤ 250"."""
        return self._tree.labels

    @property
    def space(self) -> Space | None:
        """The inputs' names and types, if the domain or a model carries them."""
        spaces = [self.domain.space, *(gp.space for gp in self._tree.by_model)]
        return next(filter(None, spaces), None)

    @property
    def _named_space(self) -> Space:
        return self.space or Space.numbered(self.domain.dim)

    def _coordinates(self, points: Any, name: str = "points") -> Array:
        """Of shape (n, dim), by the labels of `points` if they carry any."""
        return coordinates(points, self.space, self.domain.dim, name)

    def _keeps_constants(self, points: Any) -> Any:
        """Whether each of `points` leaves alone the settings that never varied in the runs."""
        if isinstance(points, list | tuple) and points and isinstance(points[0], Mapping):
            return np.hstack([self._keeps_constants(design) for design in points])
        return self._named_space.keeps_constants(columns(points, "points") or {})

    def _in_scope(self, points: Array) -> Array:
        """Whether each of `points` is within the domain's bounds and the input constraints."""
        return within(self.domain.bounds, points) & self._named_space.is_feasible(points)

    # Where the models are asked about a design. Here it is one point, and in a `DesignSet` many.

    @property
    def _run_space(self) -> Space:
        return self._named_space

    @property
    def _run_domain(self) -> Domain:
        """Where the simulator would typically be run."""
        return self.domain

    def _nominal(self, points: Array) -> Array:
        return points

    def _tested(self, k: int, rows: Array) -> Array:
        """Where the guarantee tests the k-th leaf, for some `rows` of the domain."""
        return self.domain.points[rows]

    def _deciding_scenarios(self) -> Array:
        """The one point that says most about each design of the domain."""
        return self.domain.points

    def _for_choosing_runs(self, rng: np.random.Generator) -> "ExcursionSet":
        """A set on points that can be run, whose edge is this one's."""
        return self

    def _worst_scenarios(self, points: Array) -> list[Array]:
        """For each leaf, about where it is tested at any `points`; enough to guide a search."""
        return [points] * len(self._tree.leaves)

    def _rough_scores(self, points: Array, tree: ConstraintTree) -> Array:
        """The rank scores at those, under a `tree` whose models may be cheaper than ours."""
        return Pointwise.at(tree, points).rank_score

    @property
    def _failing_runs(self) -> Array:
        return self._tree.runs[self.coverage_at(self._tree.runs) < 0.5]

    def _failure_columns(self, points: Array, alpha: float, certified: Array) -> dict[str, Array]:
        """Each design's probability of failure, if something about it is random."""
        return {}

    def _joint_test(self, points: Array, alpha: float, rng: np.random.Generator) -> Step | None:
        """The test of a box of safe ranges, at these points of it. None if it fails."""
        return joint_test(self._tree, points, alpha, rng)

    # What is known of each point.

    def _at(self, points: Array) -> Pointwise:
        return Pointwise.at(self._tree, points)

    @cached_property
    def _pointwise(self) -> Pointwise:
        return self._at(self.domain.points)

    @cached_property
    def _ranking(self) -> Ranking:
        return Ranking.of(self._pointwise, self.domain.points)

    @property
    def coverage(self) -> Array:
        """The coverage function: the probability that each point of the domain is in the set.

        Here, and in no guarantee, different outputs are taken as independent.
        """
        return self._pointwise.coverage

    def coverage_at(self, points: Any) -> Array:
        """The coverage at any `points` (n, dim)."""
        return np.array(self._at(self._coordinates(points)).coverage)

    @property
    def binding(self) -> Array:
        """For each point, the index in `limits` of the one that is likeliest to keep it out."""
        return self._pointwise.binding

    def _is_predicted_to_break(self, leaf: OutputConstraint) -> bool:
        return bool(self._pointwise.logs[leaf][BREAKS].max() > np.log(0.5))

    @cached_property
    def _check(self) -> ModelCheck:
        return self._check_models()

    def _check_models(self) -> ModelCheck:
        tree = self._tree
        none_crossed = not any(is_crossed(leaf.gp, leaf.inequality) for leaf in self._asked)
        is_random = self.domain._distribution is not None
        checks = {}
        for name, gp in self.models.items():
            # Under random inputs, where a limit is crossed decides the probability of failure.
            # And if no limit is crossed at all, no run shows where the set ends.
            decisive = [
                leaf.inequality
                for leaf in tree.leaves
                if leaf.gp is gp
                and (none_crossed or (is_random and self._is_predicted_to_break(leaf)))
            ]
            check = check_limits(gp, tree.inequalities_on(gp), decisive)
            of_design = check_design(gp, self._run_domain.points, self._run_domain.weights)
            checks[name] = replace(check, findings=check.findings + of_design)
        return join_checks(checks)

    def check(self) -> ModelCheck:
        """Whether this set is in doubt, from the runs left out in turn and from their design."""
        return self._check

    # Estimates of the set.

    @property
    def expected_volume(self) -> float:
        """The expected fraction of the domain that is in the set."""
        return min(float(self.domain.weights @ self.coverage), 1.0)

    @property
    def vorobev_deviation(self) -> float:
        """The expected volume that the Vorob'ev expectation gets wrong, either way."""
        expectation = self.vorobev_expectation()
        return expectation.wrongly_included + expectation.wrongly_excluded

    def quantile(self, level: float) -> Quantile:
        """The points whose coverage is at least `level`. Each is likely inside; all may not be."""
        level = as_number(level, "level")
        if not 0 <= level <= 1:
            raise InputError(f"level = {level:g} must lie between 0 and 1; for 95 % give 0.95")
        cutoff = float(special.logit(level))
        # Comparing the coverage itself keeps mask == (coverage >= level), short of certainty.
        mask = self.coverage >= level if level < 1 else self._pointwise.log_odds >= cutoff
        return Quantile(self, frozen(mask), level, cutoff)

    def vorobev_expectation(self) -> Quantile:
        """The smallest quantile whose volume reaches the expected volume: a best guess."""
        order = Order(self._pointwise.log_odds)
        volumes = np.append(0, np.cumsum(self.domain.weights[order.rows]))[order.sizes]
        up_to_rounding = self.expected_volume * (1 - 1e-10) - 1e-16
        size = order.sizes[np.searchsorted(volumes[:-1], up_to_rounding)]
        return Quantile(self, frozen(order.mask(size)), order.level(size), order.cutoff(size))

    def _search(
        self, alpha: float, method: str, rng: Seed, is_outer: bool
    ) -> tuple[Order, tuple[Step, ...]]:
        """The order in which points enter the set, or its complement; and the sets tried."""
        ranking = self._ranking
        if is_outer:
            ranking = Ranking.of(self._pointwise.complement(), self.domain.points)
        return ranking, run_search(ranking, alpha, method, rng)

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
        alpha = as_probability(alpha)
        ranking, (*trace, kept) = self._search(alpha, method, rng, is_outer=False)
        return Estimate(
            self,
            mask=frozen(ranking.mask(kept.size)),
            level=kept.level,
            cutoff=min(ranking.cutoff(kept.size), _MAX_CUTOFF) if kept.size else np.inf,
            alpha=alpha,
            probability=kept.probability,
            std_error=kept.std_error,
            trace=tuple(trace),
        )

    def outer(self, alpha: float = 0.95, method: str = "auto", rng: Seed = None) -> Estimate:
        """The smallest quantile that holds the whole true set with probability `alpha`.

        It is what the complement's conservative estimate leaves, and takes the same arguments.
        """
        alpha = as_probability(alpha)
        complement, (*trace, ruled_out) = self._search(alpha, method, rng, is_outer=True)
        mask = ~complement.mask(ruled_out.size)
        cutoff = -np.inf
        if ruled_out.size:
            # Off the domain, a point is out only if it is as unlikely as one that was ruled out.
            cutoff = float(np.nextafter(-complement.descending[ruled_out.size - 1], np.inf))
        return Estimate(
            self,
            mask=frozen(mask),
            level=float(self.coverage[mask].min(initial=1)),
            cutoff=cutoff,
            alpha=alpha,
            probability=ruled_out.probability,
            std_error=ruled_out.std_error,
            trace=tuple(trace),
            is_outer=True,
        )

    def volume(self, alpha: float = 0.95, rng: Seed = None) -> Volume:
        """The set's fraction of the domain, with a credible interval of probability `alpha`."""
        return estimate_volume(
            self._pointwise, self.domain, as_probability(alpha), as_generator(rng)
        )


def run_search(ranking: Ranking, alpha: float, method: str, rng: Seed) -> tuple[Step, ...]:
    return SEARCHES[as_choice(method, "method", SEARCHES)](ranking, alpha, as_generator(rng))
