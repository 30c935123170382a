"""The conservative estimate: the largest set that is wholly safe with probability alpha.

The argument, in the order of the code below.

1. The points are ranked once, from the model alone (`ranking.py`), so the candidates are nested:
   the first k points, for each k. Let F(k) be the probability that one of them is not safe.
   F rises with k, and we want the largest k with F(k) ≤ 1 - alpha.

2. A point is safe if each of its active inequalities holds (`sets/pointwise.py`). So the set fails
   only if some output breaks one at one of its points. Whatever the dependence between outputs,

       F(k) ≤ Σ over outputs, of P(that output breaks an inequality within the first k).

   Both sides of a band are on one output, and so are one event of this sum.

3. An output's posterior is a mixture, so its term is the weighted sum of its components' terms.
   `prefix_failure.py` estimates one of those for every k from one batch of paths. It is unbiased
   for a bound that is never too low, and comes with its variance.

4. A set passes if the estimate of the whole sum, plus `SAFETY_Z` standard errors, is at most
   1 - alpha. Sets are taken in rising order up to the first that fails (fixed-sequence testing),
   so trying many does not raise the probability of a false pass.

A rough pilot says where to look and how to divide the work (`budget.py`). Its paths are thrown
away. If it does badly the answer is smaller or slower, but the guarantee still holds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import serial_blas, thread_map
from excursion.sets.conservative.budget import (
    NEGLIGIBLE_RISK,
    Budget,
    Term,
    allocate_budgets,
    pilot_budgets,
    terms_of,
)
from excursion.sets.conservative.prefix_failure import Curve, prefix_failure
from excursion.sets.conservative.ranking import Ranking, Step

# How many sizes are tried. A step between two is then far under the sampling error.
_PILOT_SIZES = 128
_WINDOW_SIZES = 600

# The window, in fractions of the allowed risk: wide enough for the pilot's usual error.
_WINDOW_START = 0.7
_WINDOW_END = 1.2

# The truth lies between the pilot's two bounds.
_UPPER_BOUND_WEIGHT = 0.6  # in their geometric mean
_MAX_OVERESTIMATE = 3  # the upper bound is seldom higher by more than this factor

# To move a window on. Points fail in clusters, so Bonferroni's sum must grow faster than F.
_UNION_BOUND_POWER = 1.5
_MAX_FAILURE_GROWTH = 10
_OVERSHOOT = 1.3


class _Window(NamedTuple):
    """The sizes to try, and the one at which the answer is expected."""

    first: int
    focus: int
    last: int


@dataclass(frozen=True)
class _FailureBound:
    """The sum of steps 2 and 3, with a term for each component of each output."""

    ranking: Ranking
    terms: list[Term]

    @property
    def weights(self) -> Array:
        return np.array([term.weight for term in self.terms])

    def curves(
        self, sizes: Array, focus: int, budgets: list[Budget], rng: np.random.Generator
    ) -> Curve:
        """Every term's curve, as arrays of shape (terms, sizes)."""
        constraints = {gp: self.ranking.constraints(gp, sizes[-1]) for gp in self.ranking.models}
        generators = rng.spawn(len(budgets))

        def curve(k: int) -> Curve:
            term = self.terms[k]
            return prefix_failure(
                constraints[term.gp], sizes, focus, term, budgets[k], generators[k]
            )

        curves = thread_map(curve, range(len(budgets)), "Sampling paths")
        return Curve(*np.swapaxes(curves, 0, 1))

    def steps(
        self, sizes: Array, focus: int, budgets: list[Budget], rng: np.random.Generator
    ) -> list[Step]:
        """The bound on F at each size. The terms' paths are independent, so variances add."""
        curves = self.curves(sizes, focus, budgets, rng)
        failures = self.weights @ curves.upper
        std_errors = np.sqrt(self.weights**2 @ curves.variance)
        return list(map(self.ranking.step, sizes, failures, std_errors))


def search(ranking: Ranking, alpha: float, rng: np.random.Generator) -> tuple[Step, ...]:
    """The largest quantile that is inside the set with probability `alpha`, as the only step."""
    candidates = ranking.candidates(alpha)
    allowed = 1 - alpha
    best = ranking.bonferroni(candidates[0])  # needs no sampling, and is the least that we return
    if ranking.union_bound[candidates[-1]] <= NEGLIGIBLE_RISK * allowed:
        return (best,)

    bound = _FailureBound(ranking, terms_of(ranking.models))
    coarse = _thin(candidates, _PILOT_SIZES)
    with serial_blas():
        window, failures = _pilot(bound, coarse, allowed, rng)
        while True:
            in_window = candidates[(candidates >= window.first) & (candidates <= window.last)]
            before = coarse[coarse < window.first]
            sizes = np.unique([*before, *_thin(in_window, _WINDOW_SIZES), window.focus])
            budgets = allocate_budgets(bound.terms, failures, allowed, window.last)
            for step in bound.steps(sizes, window.focus, budgets, rng):
                if not step.passes(alpha):
                    return (best,)
                if step.size >= best.size:
                    best = step
            if window.last == candidates[-1]:
                return (best,)
            window = _next_window(ranking, candidates, step, allowed)


def _thin(sizes: Array, count: int) -> Array:
    """At most `count` of the sizes, ends included."""
    positions = np.linspace(0, len(sizes) - 1, min(count, len(sizes)))
    return sizes[np.unique(positions.round().astype(int))]


def _pilot(
    bound: _FailureBound, sizes: Array, allowed: float, rng: np.random.Generator
) -> tuple[_Window, Array]:
    """Where F reaches the allowed risk, and a guess at each term there."""
    curves = bound.curves(sizes, sizes[0], pilot_budgets(bound.terms, allowed), rng)
    upper = bound.weights @ curves.upper
    lower = bound.weights @ curves.lower
    guess = upper**_UPPER_BOUND_WEIGHT * lower ** (1 - _UPPER_BOUND_WEIGHT)
    guess = np.maximum(guess, upper / _MAX_OVERESTIMATE)

    first = max(int(np.searchsorted(upper, _WINDOW_START * allowed)) - 1, 0)
    focus, last = np.minimum(
        np.searchsorted(guess, [allowed, _WINDOW_END * allowed]), len(sizes) - 1
    )
    to_allowed = min(allowed / max(upper[focus], 1e-300), 1)
    return _Window(sizes[first], sizes[focus], sizes[last]), curves.upper[:, focus] * to_allowed


def _next_window(ranking: Ranking, candidates: Array, passed: Step, allowed: float) -> _Window:
    """If the pilot was too pessimistic, and even the last set of its window `passed`."""
    failure_growth = allowed / max(1 - passed.probability, allowed / _MAX_FAILURE_GROWTH)
    at_focus = ranking.union_bound[passed.size] * failure_growth**_UNION_BOUND_POWER
    found = np.searchsorted(
        ranking.union_bound[candidates], [at_focus, _OVERSHOOT * at_focus], "right"
    )
    focus, last = candidates[np.minimum(found, len(candidates) - 1)]
    return _Window(passed.size, focus, last)
