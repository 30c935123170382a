"""A constrained optimisation problem under the models: the least cost that meets every limit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.gp.posterior import Posterior
from excursion.gp.update import thinned
from excursion.problem.space import Space
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain, within
from excursion.sets.output_constraint import latent_gap
from excursion.sets.pointwise import Pointwise

_SAMPLED = 1000  # designs, for a volume in a study's history
_MAX_GAP = 1e3  # in spreads of the runs: a threshold that no output can cross is infinitely far
_ASYMPTOTIC = -30.0  # z-scores under which φ/Φ + z has lost its digits, and is -1/z


@dataclass(frozen=True, eq=False)
class Goal:
    """The cost is `sign` times the `objective`, which is a model or a function of the designs.

    Attributes
    ----------
    is_listed : bool
        Whether only the domain's own points may be chosen.
    crashed : array of shape (k, dim)
        The runs that gave no result.
    is_exact : bool
        Whether a run would tell nothing new if it were made again.
    """

    tree: ConstraintTree
    domain: Domain
    space: Space
    objective: Posterior | Callable[[Array], Array]
    sign: int
    is_listed: bool
    crashed: Array
    is_exact: bool

    def thinned(self, count: int) -> Self:
        """With few components in each mixture: enough to guide a search, and not to certify."""
        return self.with_models({gp: thinned(gp, count) for gp in self.models})

    @property
    def models(self) -> list[Posterior]:
        own = [self.objective] if isinstance(self.objective, Posterior) else []
        return list(dict.fromkeys([*self.tree.by_model, *own]))

    def with_models(self, models: Mapping[Posterior, Posterior]) -> Self:
        objective = self.objective
        if isinstance(objective, Posterior):
            objective = models[objective]
        return replace(self, tree=self.tree.with_models(models), objective=objective)

    # The designs.

    def allows(self, points: Array) -> Array:
        """Whether each is within the ranges and the rules, and has not crashed."""
        is_allowed = within(self.domain.bounds, points)
        is_allowed &= self.space.is_feasible(points, exactly=not self.is_listed)
        if not isinstance(self.objective, Posterior):
            is_allowed &= np.isfinite(self.objective(points))
        if self.is_listed:
            is_allowed &= self._find_listed(points) >= 0
        return is_allowed & ~self._has_crashed(points)

    def _has_crashed(self, points: Array) -> Array:
        if len(self.crashed) == 0:
            return np.zeros(len(points), bool)
        return Matcher(self.crashed)(points) >= 0

    @cached_property
    def _find_listed(self) -> Matcher:
        return Matcher(self.domain.points)

    @cached_property
    def runs(self) -> Array:
        """The runs that could be chosen."""
        return self.tree.runs[self.allows(self.tree.runs)]

    def is_run(self, points: Array) -> Array:
        return Matcher(self.tree.runs)(points) >= 0

    @property
    def can_be_run(self) -> bool:
        """Whether one run of a design would confirm it."""
        return self.is_exact

    def rough_coverage(self, rng: np.random.Generator) -> Array:
        """At a sample of the domain."""
        return Pointwise.at(self.tree, rng.permutation(self.domain.points)[:_SAMPLED]).coverage

    # The cost.

    def cost(self, points: Array, z: float = 0.0) -> Array:
        """About its median; or `z` standard deviations above that."""
        gp = self.objective
        if not isinstance(gp, Posterior):
            return self.sign * gp(points)
        values = []
        for component in gp.components:
            mean, std = component.marginals(points)
            values.append(component.to_output(mean + self.sign * z * std))
        return self.sign * gp.weights @ np.array(values)

    def median_cost(self, points: Array) -> Array:
        gp = self.objective
        return self.sign * (gp.quantile(points, 0.5) if isinstance(gp, Posterior) else gp(points))

    @cached_property
    def cost_spread(self) -> float:
        """The interquartile range among the runs, as a unit; never 0."""
        return self._spread_among(self.tree.runs)

    def _spread_among(self, points: Array) -> float:
        costs = self.cost(points)
        quartiles = np.nanquantile(np.where(np.isfinite(costs), costs, np.nan), [0.25, 0.75])
        return float(np.ptp(quartiles)) or 1.0

    def log_improvement(self, points: Array, incumbent: float) -> Array:
        """log E[(incumbent - cost)⁺], with each component's warp taken as straight.

        On the latent scale, given an improvement, its mean is σ · (φ(z) / Φ(z) + z).
        """
        gp = self.objective
        with np.errstate(all="ignore"):
            if not isinstance(gp, Posterior):
                return np.log(np.maximum(incumbent - self.sign * gp(points), 0))
            logs = []
            for component in gp.components:
                mean, std = component.marginals(points)
                std = np.maximum(std, 1e-12 * component.latent_spread)
                threshold = component.to_latent(self.sign * incumbent)
                z = np.clip(self.sign * (threshold - mean) / std, -1e12, 1e12)
                log_chance = special.log_ndtr(z)
                hazard = np.exp(-(z**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
                gain = std * np.where(z < _ASYMPTOTIC, -1 / z, hazard + z)
                latent = np.where(
                    z > 0, mean - self.sign * std * hazard, threshold - self.sign * gain
                )
                improvement = incumbent - self.sign * component.to_output(latent)
                logs.append(log_chance + np.log(np.maximum(improvement, 0)))
            each = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
            return np.asarray(special.logsumexp(each, axis=0, b=gp.weights[:, None]))

    # The limits.

    def margins(self, points: Array, z: float) -> Array:
        """Of shape (inequalities, n): positive where one holds by `z` standard deviations."""
        rows = []
        for gp, leaves in self.tree.by_model.items():
            total = np.zeros((len(leaves), len(points)))
            for component, weight in zip(gp.components, gp.weights, strict=True):
                mean, std = component.marginals(points)
                gaps = np.array([latent_gap(each.inequality, component, mean) for each in leaves])
                scaled = (gaps - z * std) / component.latent_spread
                total += weight * np.clip(scaled, -_MAX_GAP, _MAX_GAP)
            rows.append(total)
        return np.vstack(rows)

    def log_coverage(self, points: Array) -> Array:
        return np.asarray(special.log_expit(Pointwise.at(self.tree, points).log_odds))

    @cached_property
    def best_run(self) -> Array:
        """The cheapest run that is likely safe, of shape (1, dim); or (0, dim)."""
        safe = self.runs[self.log_coverage(self.runs) > np.log(0.5)]
        return safe[np.argsort(self.cost(safe))[:1]]

    @cached_property
    def incumbent(self) -> float:
        """Its cost. With no safe run, one that almost any safe design would improve on."""
        if len(self.best_run):
            return float(self.cost(self.best_run)[0])
        costs = self.cost(self.tree.runs)
        return float(costs[np.isfinite(costs)].max(initial=-np.inf) + self.cost_spread)

    def log_expected_improvement(self, points: Array) -> Array:
        """Constrained expected improvement (Schonlau, Welch and Jones 1998), as a logarithm."""
        return self.log_improvement(points, self.incumbent) + self.log_coverage(points)

    def sample_costs(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Joint draws (size, n) of the cost; infinite where a limit breaks."""
        draws = {gp: gp.sample(points, size, rng) for gp in self.tree.by_model}
        gp = self.objective
        if isinstance(gp, Posterior):
            values = draws[gp] if gp in draws else gp.sample(points, size, rng)
        else:
            values = gp(points)
        return np.where(self.tree.holds(draws), self.sign * values, np.inf)
