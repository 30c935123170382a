"""Asymmetric nested Monte Carlo (anMC): m cheap inner draws for each of n costly outer ones.

The mean of g(W, Z) then has the variance (var E[g | W] + E var[g | W] / m) / n. See Azzimonti and
Ginsbourger (2018), Algorithm 1.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Array, Seed, as_array, as_count, as_generator, as_number
from excursion._core.parallel import chunks
from excursion.errors import InputError

Outer = Callable[[int, np.random.Generator], Any]
Inner = Callable[[Any, int, np.random.Generator], Any]

# Draws in the pilot. Rough variances will do, since the optimum is flat.
_PILOT_OUTER = 128
_PILOT_INNER = 8

_MOST_INNER = 1000  # the optimum is unbounded when the outer draw has no effect
_BATCH = 2**16  # inner draws at a time, to bound memory
_OUTER_BATCH = 2**13  # the same for outer draws
_CHAINS = 32  # calls of a correlated sampler in each batch, enough for their spread to be an error

# The pilot of `nested_monte_carlo` takes a small part of the budget, which it may spend poorly.
_PILOT_PARTS = 10
_MOST_PILOT = 1024  # outer draws
_TIMED_PILOT = 32  # outer draws, few since their cost is not yet known


@dataclass(frozen=True, repr=False)
class NestedResult:
    """An estimate of E[g(W, Z)].

    Attributes
    ----------
    value, std_error : float
    n_outer, n_inner : int
        The paper's n and m.
    between, within : float
        The pilot's var(E[g | W]) and E[var(g | W)], the paper's A − B and B; NaN with no pilot.
    """

    value: float
    std_error: float
    n_outer: int
    n_inner: int
    between: float
    within: float

    def __repr__(self) -> str:
        return (
            f"NestedResult({self.value:.6g} ± {self.std_error:.2g}, "
            f"n_outer={self.n_outer}, n_inner={self.n_inner})"
        )


def optimal_inner(between: float, within: float, outer_cost: float, inner_cost: float) -> int:
    """Corollary 1: the whole m ≥ 1 that minimises (between + within / m)(outer + m inner)."""
    if within <= 0:
        return 1
    ideal = math.sqrt(outer_cost * within / max(inner_cost * between, 1e-300))
    low = int(min(max(ideal, 1), _MOST_INNER))
    return low if ideal**2 < low * (low + 1) or low == _MOST_INNER else low + 1


class NestedRun:
    """Algorithm 1: a pilot that chooses `n_inner`, then as many outer draws as are asked for.

    `values(w, m)` returns g at m inner draws for each outer draw in `w`. With `costs` of None,
    the pilot is timed to find them. If `chained`, the draws of one call of `outer` may be
    correlated, so it is called many times and the error comes from the spread between the calls.
    """

    def __init__(
        self,
        outer: Callable[[int], Any],
        values: Callable[[Any, int], Array],
        costs: tuple[float, float] | None,
        n_inner: int | None,
        n_pilot: int = _PILOT_OUTER,
        chained: bool = False,
    ) -> None:
        self._chained, self._calls = chained, [0]
        self._outer, self._values = outer, values
        self.between = self.within = math.nan
        started = time.perf_counter()
        w = self._draw(n_pilot)
        drawn = time.perf_counter()
        pilot = self._inner(w, min(n_inner or _PILOT_INNER, _PILOT_INNER))
        timed = ((drawn - started) / n_pilot, (time.perf_counter() - drawn) / pilot.size)
        self.outer_cost, self.inner_cost = costs or timed
        if n_inner is None:
            self.within = float(pilot.var(axis=1, ddof=1).mean())
            # The inner means also vary by within / m₀. What remains is floored at its own
            # uncertainty, so that noise cannot ask for endless inner draws.
            spread = float(pilot.mean(axis=1).var(ddof=1))
            self.between = max(spread - self.within / _PILOT_INNER, spread / math.sqrt(n_pilot))
            n_inner = optimal_inner(self.between, self.within, self.outer_cost, self.inner_cost)
        self.n_inner = n_inner
        if n_inner > pilot.shape[1]:
            pilot = np.hstack([pilot, self._inner(w, n_inner - pilot.shape[1])])
        self._means = [pilot[:, :n_inner].mean(axis=1)]
        self.n_outer = n_pilot

    @property
    def cost(self) -> float:
        """Of one outer draw with its inner draws."""
        return self.outer_cost + self.n_inner * self.inner_cost

    def _draw(self, n: int) -> Any:
        if not self._chained:
            return self._outer(n)
        sizes = [part.stop - part.start for part in chunks(n, -(-n // _CHAINS))]
        self._calls += list(self._calls[-1] + np.cumsum(sizes))
        return np.concatenate([self._outer(size) for size in sizes])

    def _inner(self, w: Any, n_inner: int) -> Array:
        parts = chunks(len(w), _BATCH // n_inner)
        return np.vstack([self._values(w[part], n_inner) for part in parts])

    def extend(self, n_outer: int) -> None:
        """Bring the number of outer draws up to `n_outer`."""
        for part in chunks(n_outer - self.n_outer, _OUTER_BATCH):
            w = self._draw(part.stop - part.start)
            self._means.append(self._inner(w, self.n_inner).mean(axis=1))
        self.n_outer = max(n_outer, self.n_outer)

    def result(self) -> NestedResult:
        # Inner draws share their outer draw, so only the inner means are independent.
        means = np.concatenate(self._means)
        deviations = means - means.mean()
        if self._chained:
            deviations = np.add.reduceat(deviations, self._calls[:-1])
        error = math.sqrt(deviations.var(ddof=1) * len(deviations)) / len(means)
        return NestedResult(
            float(means.mean()), error, len(means), self.n_inner, self.between, self.within
        )


def nested_monte_carlo(
    outer: Outer,
    inner: Inner,
    g: Callable[[Any, Any], Any],
    *,
    budget: float | None = None,
    costs: tuple[float, float] = (1.0, 1.0),
    seconds: float | None = None,
    n_inner: int | None = None,
    rng: Seed = None,
) -> NestedResult:
    """Estimate E[g(W, Z)] when W costs more to draw than Z given W.

    Parameters
    ----------
    outer : callable
        `outer(n, rng)` returns n independent draws of W, along the first axis.
    inner : callable
        `inner(w, m, rng)` returns m draws of Z for each of the n draws in `w`.
    g : callable
        `g(w, z)` returns the values, of shape (n, m).
    budget : float
        The total cost to spend, in the units of `costs`.
    costs : (float, float)
        The cost of one outer draw with its preparation, and of one inner draw.
    seconds : float
        In place of `budget` and `costs`, time the samplers. The result then does not repeat.
    n_inner : int, optional
        A fixed number of inner draws; by default a pilot chooses the best.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> result = nested_monte_carlo(
    ...     lambda n, rng: rng.normal(size=(n, 1)),
    ...     lambda w, m, rng: w + 3 * rng.normal(size=(len(w), m)),
    ...     lambda w, z: z,
    ...     budget=1e6, costs=(100, 1), rng=0,
    ... )
    >>> abs(result.value) < 3 * result.std_error, result.n_inner > 10
    (True, True)
    """
    if (budget is None) == (seconds is None):
        raise InputError("give either budget (with costs) or seconds, and not both")
    total = as_number(budget if seconds is None else seconds, "the budget")
    prices = as_array(costs, "costs")
    if prices.shape != (2,) or prices.min() <= 0 or total <= 0:
        raise InputError("the budget and both costs, (outer, inner), must be positive numbers")
    n_inner = None if n_inner is None else as_count(n_inner, "n_inner")
    generator = as_generator(rng)

    def values(w: Any, m: int) -> Array:
        out = as_array(g(w, inner(w, m, generator)), "g(w, z)")
        if out.shape != (len(w), m):
            raise InputError(
                f"g returned shape {out.shape}; it must give one value for each outer and "
                f"inner draw, {(len(w), m)}"
            )
        return out

    n_pilot = _TIMED_PILOT
    if seconds is None:
        affordable = total / (prices[0] + (n_inner or _PILOT_INNER) * prices[1])
        if affordable < 2:
            raise InputError(f"a budget of {total:g} buys fewer than two outer draws; raise it")
        n_pilot = int(np.clip(affordable / _PILOT_PARTS, 2, _MOST_PILOT))
    known = (prices[0], prices[1]) if seconds is None else None
    run = NestedRun(lambda n: outer(n, generator), values, known, n_inner, n_pilot)
    run.extend(int(total / run.cost))
    return run.result()
