"""Runs that the model cannot explain. Such a run counts only against safety.

A run is a suspect if its output stands far from the others, sits on a floor or a cap, or has a
large leave-one-out residual. The model is fitted again without all the suspects, so that they
cannot mask one another. A suspect is unexplained if it misses that model's prediction both by many
standard deviations and by a good part of the output's range.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.gp.loo.model_check import CrossValidation, cross_validate
from excursion.gp.posterior import Posterior
from excursion.problem.limits import Inequality, meets_all

# Suspects.
_FENCE = 3  # interquartile ranges beyond a quartile: Tukey's "far out"
_GAP = 0.5  # of the range of the rest: outputs beyond such a gap may be of another regime
_MAX_APART = 0.7  # of the runs, so that enough are left for a model
_SUSPECT_Z = 2.2  # before inflation, for a gross miss: low, since outliers mask one another
_MAX_BY_RESIDUAL = 0.1  # of the runs: more large residuals are the model's fault
_MIN_REGULAR = 6  # runs, or the inputs plus three if that is more

# Unexplained runs.
_UNEXPLAINED_Z = 4.0  # after inflation
_GROSS = 0.25  # of the range of the regular runs: a smaller miss is for the error bars to cover

_MAX_OUTLIERS = 0.15  # of the runs: more on the safe side are a regime, and no accident
_MIN_TIES_UNEXPLAINED = 1 / 3  # of the runs at one value, for all of them to be failure codes


class OddRuns(NamedTuple):
    """Masks (n,) of the unexplained runs of one model, and what the regular runs predict of all.

    Attributes
    ----------
    worse
        They break a limit, by more than was predicted.
    better
        They are nearer to meeting the limits than was predicted.
    codes
        Those of the `better` whose value is 0 or recurs, as one written for a crash would.
    ruled_out
        The runs, odd or not, that break a limit where the others predict it to be well broken.
    """

    worse: Array
    better: Array
    codes: Array
    ruled_out: Array
    predicted: Array


def _stand_apart(y: Array) -> Array:
    """The highest outputs, if they are far out or beyond a wide gap."""
    ascending = np.sort(y)
    lower_quartile, upper_quartile = np.quantile(y, [0.25, 0.75])
    fence = upper_quartile + _FENCE * (upper_quartile - lower_quartile)
    is_wide = np.diff(ascending) > _GAP * (ascending[:-1] - ascending[0])
    is_wide[: max(int((1 - _MAX_APART) * len(y)), _MIN_REGULAR) - 1] = False
    return np.asarray(y > min([fence, *ascending[:-1][is_wide]]))


def _suspects(gp: Posterior, inequalities: Sequence[Inequality], cv: CrossValidation) -> Array:
    y = gp.y
    is_suspect = gp._bounded_runs.sides != 0
    # First the side on which a limit is broken, since that may hold most of the runs.
    first = inequalities[0].sign
    for sign in (first, -first):
        rest = np.flatnonzero(~is_suspect)
        apart = _stand_apart(sign * y[rest])
        has_limit_there = any(each.sign == sign for each in inequalities)
        if has_limit_there or apart.mean() <= _MAX_OUTLIERS or not np.ptp(y[rest][apart]):
            is_suspect[rest[apart]] = True
    is_gross = np.abs(y - cv.check.predicted) > _GROSS * np.ptp(y)
    residuals = np.where(is_gross, cv.uninflated_residuals, 0)
    largest = np.argsort(-np.abs(residuals))[: max(int(_MAX_BY_RESIDUAL * len(y)), 1)]
    is_suspect[largest[np.abs(residuals[largest]) > _SUSPECT_Z]] = True
    return is_suspect


def _codes(y: Array, is_better: Array) -> Array:
    is_code = np.zeros(len(y), bool)
    for value in np.unique(y[is_better]):
        ties = y == value
        if value == 0 or ties.sum() > 1:
            mostly_odd = is_better[ties].mean() >= _MIN_TIES_UNEXPLAINED
            is_code |= ties if mostly_odd else ties & is_better
    return is_code


def _ruled_out(
    inequalities: Sequence[Inequality], y: Array, predicted: Array, is_odd: Array
) -> Array:
    """Well broken is beyond most of the regular unsafe runs, which then stand before any cliff."""
    is_ruled_out = np.zeros(len(y), bool)
    for each in inequalities:
        breaks = ~each.holds(y)
        regular = y[breaks & ~is_odd]
        if len(regular):
            is_ruled_out |= breaks & (each.sign * (predicted - np.median(regular)) >= 0)
    return is_ruled_out


def find_odd_runs(
    gp: Posterior,
    inequalities: Sequence[Inequality],
    refit: Callable[[Array], Posterior],
    valid: Collection[float],
) -> OddRuns:
    """`refit` gives the model of the runs in a mask. A `valid` value is never too good."""
    y = gp.y
    cv = cross_validate(gp)
    by_others = cv.check.predicted
    none = np.zeros(len(y), bool)
    is_suspect = _suspects(gp, inequalities, cv)
    regular = y[~is_suspect]
    if not is_suspect.any() or len(np.unique(regular)) < max(_MIN_REGULAR, gp.dim + 3):
        return OddRuns(none, none, none, _ruled_out(inequalities, y, by_others, none), by_others)

    model = refit(~is_suspect)
    tail = float(special.ndtr(-_UNEXPLAINED_Z))
    low, predicted, high = np.tile(by_others, (3, 1))
    for column, level in ((low, tail), (predicted, 0.5), (high, 1 - tail)):
        column[is_suspect] = model.quantile(gp.x[is_suspect], level)
    miss = y - predicted
    # A run on a floor is explained by any prediction below that floor.
    is_past_its_bound = gp._bounded_runs.sides * miss < 0
    is_odd = is_suspect & ((y < low) | (y > high)) & ~is_past_its_bound
    is_odd &= np.abs(miss) > _GROSS * np.ptp(regular)

    is_worse = is_odd & np.any(
        [~each.holds(y) & (each.sign * miss > 0) for each in inequalities], 0
    )
    if len(inequalities) == 1:
        is_better = is_odd & (inequalities[0].sign * miss < 0)
    else:  # within a band, a miss either way is toward a limit
        is_better = is_odd & ~is_worse & (~meets_all(inequalities, predicted) | (y == 0))
    is_better &= ~np.isin(y, list(valid))
    is_code = _codes(y, is_better)
    if not meets_all(inequalities, regular).any():
        is_code = none  # the limit asks for that very value, as "leak <= 0" does
    # Neighbours that agree with a run bear it out.
    is_alone = np.abs(y - by_others) > np.abs(miss) / 2
    is_better = is_code | (is_better & is_alone & (gp._bounded_runs.sides == 0))
    return OddRuns(
        is_worse, is_better, is_code, _ruled_out(inequalities, y, predicted, is_odd), predicted
    )
