"""Whether limits on linearly dependent variables can all be met: an LP feasibility check."""

import numpy as np

from excursion._core.arguments import Array

_CONTACT = 1e-12  # in standard deviations: a gap no wider is a contact


def is_feasible(matrix: Array, lower: Array, upper: Array) -> bool:
    """Whether some z may have lower < matrix @ z < upper. False only with a proof.

    A linear program maximises the least slack to a limit. Its dual weighs the limits so that the
    variables cancel, and what is left of the limits bounds that slack.
    """
    size, rank = matrix.shape
    if rank == size or ((lower < 0) & (upper > 0)).all():
        return True
    from scipy.optimize import linprog  # slow to load, and seldom needed

    rows, limits = np.vstack([matrix, -matrix]), np.append(upper, -lower)
    rows, limits = rows[np.isfinite(limits)], limits[np.isfinite(limits)]
    found = linprog(
        np.append(np.zeros(rank), -1),
        np.column_stack([rows, np.ones(len(rows))]),
        limits,
        bounds=[(None, None)] * rank + [(None, 1)],
    )
    if not found.success:
        return True
    # The solver's own tolerances are too coarse to tell a thin box from none.
    weights = np.maximum(-found.ineqlin.marginals, 0)
    cancels = np.abs(weights @ rows).max() <= _CONTACT * weights.sum()
    return not (cancels and weights @ limits < _CONTACT * weights @ (1 + np.abs(limits)))
