"""Values as an engineer would write them: a few digits of the value, or of its range."""

import numpy as np

from excursion._core.arguments import Array
from excursion.optimum.goal import Goal

DIGITS = (2, 3, 4, 5)
_SMALLEST = (
    0.01  # of a range: a value nearer to 0 gets no more decimals, unless the range is positive
)
_CLEAN = ".12g"  # removes the error of binary arithmetic


def magnitudes(goal: Goal, points: Array) -> Array:
    """What a change in each input is measured against: its value, or its range if that is less."""
    bounds = goal.domain.bounds
    width = np.ptp(bounds, axis=1)
    least = np.where(bounds[:, 0] > 0, 0, _SMALLEST * width)
    return np.where(width > 0, np.minimum(np.maximum(np.abs(points), least), width), 1)


def rounded(goal: Goal, points: Array, digits: int, shifts: Array | int = 0) -> Array:
    """The nearest designs with so many digits, or `shifts` of the last digit from those.

    They keep the ranges and the equations, and perhaps not the other rules.
    """
    space, bounds = goal.space, goal.domain.bounds
    step = 10 ** (np.floor(np.log10(magnitudes(goal, points)) + 1e-9) + 1 - digits)
    lowest, highest = np.ceil(bounds[:, 0] / step - 1e-9), np.floor(bounds[:, 1] / step + 1e-9)
    values = step * np.clip(np.round(points / step) + shifts, lowest, highest)
    is_real = ~space.is_discrete & (np.ptp(bounds, axis=1) > 0)
    solved = space.solve(np.where(is_real, values, points))
    clean = np.array([float(format(value, _CLEAN)) + 0.0 for value in solved.ravel().tolist()])
    clean = np.where(is_real, clean.reshape(solved.shape), solved)
    return np.where(space.is_feasible(clean, exactly=True)[:, None], clean, solved)


def digits_of(goal: Goal, points: Array) -> Array:
    """The fewest that each design needs; infinite if it has too many."""
    found = np.full(len(points), np.inf)
    for digits in reversed(DIGITS):
        is_round = np.isclose(rounded(goal, points, digits), points, 1e-12, 0).all(axis=1)
        found[is_round] = digits
    return found
