"""Whether a column that its name would leave out has an effect on an output: a partial F-test."""

import numpy as np
from scipy import special

from excursion._core.arguments import Array

_P_VALUE = 1e-4  # a table has many such columns, and an ordinary one must not be stopped
_MIN_SPARE_RUNS = 4  # beyond the regression's terms
_MAX_LEVELS = 0.5  # of the runs: a column with more words than that is a label
_ROUNDING = 1e-18  # of the output's sum of squares: inputs that leave less explain it all


def _terms(column: Array) -> Array:
    """Indicators of a column of text; a standardised column of numbers as it is."""
    if column.dtype == object:
        return np.array([column == level for level in np.unique(column)[1:]], float).T
    return ((column - column.mean()) / (column.std() or 1))[:, None]


def _bases(inputs: list[Array], n: int) -> list[Array]:
    """A plane; with each input's square and cube; and with their products too."""
    linear = np.column_stack([np.ones(n), *(_terms(column).reshape(n, -1) for column in inputs)])
    additive = np.hstack([linear, linear**2, linear**3])
    first, second = np.triu_indices(linear.shape[1], 1)
    if len(first) > n:
        return [linear, additive]
    return [linear, additive, np.hstack([additive, linear[:, first] * linear[:, second]])]


def _residual(basis: Array, y: Array) -> tuple[float, int]:
    coefficients, _, rank, _ = np.linalg.lstsq(basis, y, rcond=1e-9)
    return float(np.sum((y - basis @ coefficients) ** 2)), int(rank)


def has_effect(column: Array, inputs: list[Array], y: Array) -> bool:
    """Whether `column` explains what the richest affordable polynomial of the `inputs` leaves."""
    numeric = [each for each in (column, *inputs, y) if each.dtype != object]
    rows = np.isfinite(numeric).all(axis=0)
    n = int(rows.sum())
    column, y = column[rows], y[rows]
    n_values = len(np.unique(column))
    if n_values < 2 or (column.dtype == object and n_values > _MAX_LEVELS * n) or not np.ptp(y):
        return False
    y = (y - y.mean()) / y.std()
    terms = _terms(column)
    for basis in reversed(_bases([each[rows] for each in inputs], n)):
        without, rank = _residual(basis, y)
        with_it, full_rank = _residual(np.hstack([basis, terms, terms**2]), y)
        if n - full_rank >= max(_MIN_SPARE_RUNS, n / 3):
            if full_rank == rank or without < _ROUNDING * n:
                return False
            p_value = special.betainc(
                (n - full_rank) / 2, (full_rank - rank) / 2, min(with_it / without, 1)
            )
            return bool(p_value < _P_VALUE)
    return False
