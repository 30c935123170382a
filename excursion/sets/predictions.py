"""What is known of given designs, as columns: each output with its interval, and a verdict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.gp.adapters.tabulated import is_tabulated
from excursion.gp.posterior import Posterior
from excursion.problem.space import Space, coordinates
from excursion.sets.excursion_set import FINISHED, NO_CLIFF
from excursion.sets.membership import Membership

_OUR_COLUMNS = ("verdict", "coverage", "on_domain", "binding", "conservative", "vorobev", "outer")
_OUR_COLUMNS_IN_JSON = ("line", "point", "weight")


def output_columns(
    outputs: Mapping[str, Posterior], points: Array, alpha: float
) -> dict[str, Array]:
    """For each output its median, and the ends of its central interval of probability `alpha`.

    A model of which only the probabilities at its limits were saved gives NaN.
    """
    levels = {"": 0.5, "_lower": (1 - alpha) / 2, "_upper": (1 + alpha) / 2}
    taken = {*_OUR_COLUMNS, *_OUR_COLUMNS_IN_JSON}
    columns: dict[str, Array] = {}
    for name, gp in outputs.items():
        while any(name + suffix in taken for suffix in levels):
            name += "_output"
        values = np.full((len(levels), len(points)), np.nan)
        if not is_tabulated(gp):
            values = gp._quantiles(points, list(levels.values()))
        columns |= {name + suffix: row for suffix, row in zip(levels, values, strict=True)}
        taken |= set(columns)
    return columns


def is_internal(name: str, gp: Posterior) -> bool:
    """Whether a saved model is of finishing or of staying off a cliff, and not of an output."""
    return gp._is_binary and name.removeprefix("run ") in (FINISHED, NO_CLIFF)


def is_design(space: Space, points: Array, design: Mapping[str, Any] | None) -> Array:
    """Which of `points` are that design."""
    if design is None:
        return np.zeros(len(points), bool)
    return np.asarray((points == coordinates(design, space, points.shape[1])).all(axis=1))


def verdict_column(found: Membership, is_best: Array) -> Array:
    """The best design has a certificate of its own, though it is seldom in the conservative set."""
    cases = [found.inside, ~found.in_bounds, found.is_refuted, is_best, ~found.is_predicted]
    verdicts = ["inside", "out of bounds", "refuted", "best", "not listed"]
    return np.select(cases, verdicts, "outside").astype(object)
