"""The conservative estimate: the largest set that is wholly safe with probability alpha.

The argument, in the order of the code below.

1. The points are ranked once, from the model alone (`ranking.py`), so the candidates are nested:
   the first k points, for each k. Let F(k) be the probability that one of them is not safe.
   F rises with k, and we want the largest k with F(k) ≤ 1 - alpha.

2. A point is safe if each side that it needs holds (`chances.py`). So the set fails only if some
   output breaks a needed side at one of its points, and whatever the dependence between outputs,

       F(k) ≤ Σ over outputs, of P(that output breaks a side within the first k).

   Both sides of a band are on one output, and so are one event of this sum.

3. An output's posterior is a mixture, so its term is the weighted sum of its fields' terms.
   `curves.py` estimates a field's term for every k from one batch of paths, without bias for a
   bound that is never too low, and gives the variance of that estimate.

4. A set passes if the estimate of the whole sum, plus `MARGIN` standard errors, is at most
   1 - alpha. Sets are taken in rising order up to the first that fails, so trying many gives luck
   no further chances.

A rough pilot says where to look and how to share the work (`effort.py`). Its paths are thrown
away, so it can cost time or size, but not the guarantee.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import serial_blas, thread_map
from excursion.sets.conservative.budget import SET_ASIDE, Budget, Term, pilot_efforts, share_efforts
from excursion.sets.conservative.prefix_failure import prefix_failure
from excursion.sets.conservative.ranking import Ranking, Step

# How many sizes are tried, by the pilot and in a window: a step is then far under the error.
_PILOT_SIZES, _WINDOW_SIZES = 128, 600

# The window, in shares of the risk allowed: wide enough for the pilot's usual error.
_WINDOW = (0.7, 1.2)

# The truth lies between the pilot's bounds: about this far toward the upper one in logarithm,
# and seldom under it by more than this factor.
_TOWARD_UPPER, _MOST_SLACK = 0.6, 3

# To move a window on. Points fail in crowds, so Bonferroni's sum must grow by this power of what
# F has still to grow; and the window reaches this factor further.
_GROWTH, _OVERSHOOT = 1.5, 1.3


class _Window(NamedTuple):
    """The sizes to try, and the one at which the answer is expected."""

    first: int
    focus: int
    last: int


@dataclass(frozen=True)
class _Sum:
    """The sum of steps 2 and 3, with a term for each field of each output."""

    ranking: Ranking
    terms: list[Term]
    weights: Array

    @classmethod
    def of(cls, ranking: Ranking) -> "_Sum":
        terms = [Term(gp, c) for gp in ranking.models for c in range(len(gp.components))]
        return cls(ranking, terms, np.array([term.weight for term in terms]))

    def curves(
        self, sizes: Array, focus: int, efforts: list[Budget], rng: np.random.Generator
    ) -> Array:
        """The terms' upper bounds, lower bounds and variances, of shape (3, terms, sizes)."""
        demands = {gp: self.ranking.demands(gp, sizes[-1]) for gp in self.ranking.models}
        jobs = zip(self.terms, efforts, rng.spawn(len(efforts)), strict=True)
        curves = thread_map(
            lambda job: prefix_failure(demands[job[0].gp], sizes, focus, *job),
            jobs,
            "Sampling paths",
        )
        return np.array(curves).swapaxes(0, 1)

    def steps(
        self, sizes: Array, focus: int, efforts: list[Budget], rng: np.random.Generator
    ) -> list[Step]:
        """The bound on F at each size. The terms' paths are independent, so variances add."""
        upper, _, variance = self.curves(sizes, focus, efforts, rng)
        failures, errors = self.weights @ upper, np.sqrt(self.weights**2 @ variance)
        return [self.ranking.step(*row) for row in zip(sizes, failures, errors, strict=True)]


def search(ranking: Ranking, alpha: float, rng: np.random.Generator) -> tuple[Step, ...]:
    """The largest quantile that is inside the set with probability `alpha`, as the only step."""
    candidates, allowed = ranking.candidates(alpha), 1 - alpha
    best = ranking.bonferroni(candidates[0])  # needs no sampling, and is the least that we return
    if ranking.union_bound[candidates[-1]] <= SET_ASIDE * allowed:
        return (best,)
    total, coarse = _Sum.of(ranking), _thin(candidates, _PILOT_SIZES)
    with serial_blas():
        window, failures = _pilot(total, coarse, allowed, rng)
        while True:
            inside = candidates[(candidates >= window.first) & (candidates <= window.last)]
            before, fine = coarse[coarse < window.first], _thin(inside, _WINDOW_SIZES)
            sizes = np.unique(np.concatenate([before, fine, [window.focus]]))
            efforts = share_efforts(total.terms, failures, allowed, window.last)
            for step in total.steps(sizes, window.focus, efforts, rng):
                if not step.passes(alpha):
                    return (best,)
                best = step if step.size >= best.size else best
            if window.last == candidates[-1]:
                return (best,)
            window = _further(ranking, candidates, step, allowed)


def _thin(sizes: Array, count: int) -> Array:
    """At most `count` of the sizes, ends included."""
    places = np.linspace(0, len(sizes) - 1, min(count, len(sizes)))
    return sizes[np.unique(places.round().astype(int))]


def _pilot(
    total: _Sum, sizes: Array, allowed: float, rng: np.random.Generator
) -> tuple[_Window, Array]:
    """Where F reaches the risk allowed, and a guess at each term there."""
    uppers, lowers, _ = total.curves(sizes, sizes[0], pilot_efforts(total.terms, allowed), rng)
    upper, lower = total.weights @ uppers, total.weights @ lowers
    guess = np.maximum(upper**_TOWARD_UPPER * lower ** (1 - _TOWARD_UPPER), upper / _MOST_SLACK)
    near, far = np.minimum(np.searchsorted(guess, [allowed, _WINDOW[1] * allowed]), len(sizes) - 1)
    first = max(int(np.searchsorted(upper, _WINDOW[0] * allowed)) - 1, 0)
    failures = uppers[:, near] * min(allowed / max(upper[near], 1e-300), 1)
    return _Window(sizes[first], sizes[near], sizes[far]), failures


def _further(ranking: Ranking, candidates: Array, last: Step, allowed: float) -> _Window:
    """The next window, if the pilot was too gloomy and the `last` set of this one passed."""
    growth = (allowed / max(1 - last.probability, 0.1 * allowed)) ** _GROWTH
    risks = ranking.union_bound[last.size] * growth * np.array([1, _OVERSHOOT])
    places = np.searchsorted(ranking.union_bound[candidates], risks, "right")
    return _Window(last.size, *candidates[np.minimum(places, len(candidates) - 1)])
