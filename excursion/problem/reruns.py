"""Runs that were made twice, and differ by rounding alone."""

import numpy as np

from excursion._core.arguments import Array

_DIGITS = 1e-5  # of a value: a unit in the last of six digits, as C and C++ print by default
_SMALL = 1e-2  # of the median size: a smaller value may be a difference that has lost digits
_MOST = 1e-3  # of the range: more could matter, however many leading digits the values share
_LEAST = 1e-12  # of the range: rounding in double precision


def rounding(values: Array) -> Array:
    """By how much a repeat of each of `values`, (n,) or (n, dim), may differ through rounding."""
    size, span = np.abs(values), np.ptp(values, axis=0)
    slack = _DIGITS * np.maximum(size, _SMALL * np.median(size, axis=0))
    return np.clip(slack, _LEAST * span, _MOST * span)


def find_duplicate_runs(x: Array, y: Array) -> Array:
    """Whether each run repeats, up to rounding in its inputs and its output, one that is kept."""
    table = np.column_stack([y, x])
    slack, again = rounding(table), np.zeros(len(table), bool)
    for row in range(1, len(table)):
        alike = np.flatnonzero(~again[:row])
        for column, allowed in zip(table.T, slack[row], strict=True):
            if not len(alike := alike[np.abs(column[alike] - column[row]) <= allowed]):
                break
        again[row] = len(alike) > 0
    return again
