"""Whether the runs reach as far as the scenarios do, beyond the ranges and into the tails."""

import numpy as np

from excursion._core.arguments import Array
from excursion._core.names import listing
from excursion.problem.scenarios import Scenarios

# A model is trusted this far beyond its runs, in their range, and one spacing of them further.
_TRUSTED_BEYOND = 0.1
_MAX_UNREACHED = (
    0.05  # of the designs; those on the edge of a range often lie a little past a table
)


def _is_beyond(runs: Array, low: Array, high: Array) -> Array:
    slack = (_TRUSTED_BEYOND + 1 / len(runs)) * np.ptp(runs)
    return np.asarray((low < runs.min() - slack) | (high > runs.max() + slack))


def _is_unreached(scenarios: Scenarios, k: int, runs: Array, low: Array, high: Array) -> Array:
    """A distribution's tail also counts as reached if it is in normal scores, for skewed ones."""
    if k in scenarios.quantiles:
        in_scores = (np.searchsorted(scenarios.quantiles[k], each) for each in (runs, low, high))
        return _is_beyond(runs, low, high) & _is_beyond(*in_scores)
    if scenarios.space.is_logarithmic[k]:
        runs, low, high = (np.log(np.maximum(each, 1e-300)) for each in (runs, low, high))
    return _is_beyond(runs, low, high)


def check_reach(scenarios: Scenarios, x: Array, designs: Array) -> tuple[str, ...]:
    """A finding if the runs `x` miss what these designs meet more often than `max_failure`."""
    space = scenarios.space
    scores = np.full(len(scenarios.random), scenarios.index)
    positions = np.ones(len(scenarios.ranged))
    lows = scenarios.at_own_scores(designs, -scores, 0 * positions)
    highs = scenarios.at_own_scores(designs, scores, positions)
    gaps = []
    for k in sorted({*scenarios.random, *scenarios.ranged}):
        name, runs, low, high = space.names[k], x[:, k], lows[:, k], highs[:, k]
        if space.is_categorical[k]:
            unseen = [space.label(k, each) for each in np.setdiff1d(range(int(high[0]) + 1), runs)]
            gaps += [f"no run has {name!r} at {listing(unseen)}"] if unseen else []
        elif _is_unreached(scenarios, k, runs, low, high).mean() > _MAX_UNREACHED:
            gaps.append(
                f"{name!r} reaches from {low.min():.4g} to {high.max():.4g}, and the runs only "
                f"from {runs.min():.4g} to {runs.max():.4g}"
            )
    if not gaps:
        return ()
    return (
        f"The runs do not reach as far as the tolerances, the scatter and the environment do: "
        f"{'; '.join(gaps)}. The model can only guess there. Add runs that far out, as suggest "
        "does, or narrow the ranges.",
    )
