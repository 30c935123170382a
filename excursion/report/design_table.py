"""The judged designs as one table: that of points.csv, of the explorer and of a DataFrame."""

import numpy as np

from excursion._core.arguments import Array
from excursion.analysis.result import Analysis
from excursion.report.wording import plain


def verdicts(result: Analysis) -> dict[str, Array]:
    """What is known of each design: the columns that follow the inputs in points.csv."""
    gamma = result.excursion_set
    columns = {
        "coverage": gamma.coverage,
        "conservative": result.safe.mask,
        "vorobev": gamma.vorobev_expectation().mask,
        "outer": result.outer.mask,
    }
    if len(gamma.limits) > 1:
        columns["binding"] = np.array([*map(plain, gamma.limits)], object)[gamma.binding]
    return columns


def table(result: Analysis) -> dict[str, Array]:
    """The columns of points.csv and, where the inputs have laws, each design's "weight"."""
    domain, columns = result.excursion_set.domain, verdicts(result)
    if result.problem.is_random:
        columns["weight"] = domain.weights
    designs = result.setting.space.decode(domain.points)
    taken = {name.casefold() for name in designs}
    return designs | {f"excursion_{n}" if n in taken else n: c for n, c in columns.items()}
