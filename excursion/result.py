"""From a problem and its runs to the answer."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from excursion._core.arguments import Seed
from excursion.analysis.models import fit_models
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.analysis.result import Analysis
from excursion.errors import InputError
from excursion.io.loading import points_for, runs_for
from excursion.io.storage.result_folder import write_result
from excursion.problem.problem import Problem
from excursion.report.design_table import table

if TYPE_CHECKING:
    import pandas


class Result(Analysis):
    """Every figure of an answer. Made by `estimate`; each is worked out when it is first used.

    Attributes
    ----------
    safe : Estimate
        The conservative estimate: `mask`, `volume`, `probability`.
    outer : Estimate
        Outside it, no design meets the limits.
    ranges : SafeRanges or None
    volume, failure : Volume
        The share of the domain that meets every limit, and the share that breaks one.
    reliability : Reliability or None
        With random inputs: the index, the likeliest failure points, and what drives failure.
    binding : tuple
        For each side of each limit, how many designs it keeps out of `safe`, and where.
    margins : tuple
        For each side of each limit, the `design` of `safe` that comes nearest to it, the `bound`
        on the output there at probability alpha, and the `margin` from that to the limit;
        `central` is the margin at the middle of `ranges`.
    check : ModelCheck
    excursion_set : ExcursionSet
        With the `domain`, the `coverage`, the `models` and each design's `binding` limit.
    problem : Problem
    runs : Runs
    crashes : {"none", "limit", "chance", "ignored"}
        Whether there were any, and whether finishing became one more limit.
    notices : tuple of str
        What was left out or assumed.
    """

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the report, the tables and the saved model, all or none.

        `force` replaces an earlier result in that folder, and never any other file.
        """
        if not isinstance(folder, str | os.PathLike) or folder == "":
            raise InputError(f"folder = {folder!r} is no path; give the name of a folder")
        write_result(Path(folder).expanduser(), self, force)

    def to_frame(self) -> "pandas.DataFrame":
        """The judged designs, a row for each, with the columns of points.csv. It needs pandas.

        Where the inputs have laws, a last column gives each design's "weight".
        """
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "to_frame needs pandas; install it (pip install pandas), or call write and read "
                "points.csv"
            ) from None
        return pandas.DataFrame(table(self))

    def _repr_html_(self) -> str:
        """How a notebook displays it: as the report's first screen, and its picture."""
        from excursion.report import page  # loads Matplotlib

        return page.notebook(self)


def estimate(
    problem: Problem,
    runs: Any,
    points: Any = None,
    alpha: float = 0.95,
    rng: Seed = 0,
    *,
    size: int | None = None,
    method: str = "auto",
    model: Mapping[str, Any] | None = None,
    real: Any = (),
) -> Result:
    """Find the designs that all meet a problem's limits, with probability `alpha`.

    Parameters
    ----------
    problem : Problem
    runs : path, DataFrame, mapping from names to columns, or Runs
        A run whose output is NaN has crashed. For a file that needs options, call `read_runs`.
    points : path, DataFrame or mapping, optional
        The designs to judge; by default a grid or a sample over the problem's inputs.
    alpha : float
    rng : int or numpy.random.Generator
    size : int, optional
        About how many designs to judge; by default 10,000.
    method : {"auto", "ganmc"}
        As for `ExcursionSet.conservative`.
    model : mapping, optional
        Keywords of `fit`, such as ``{"transform": "log"}``.
    real : float or several, optional
        Values that are true, though they look like failure codes, as -9999 does.

    Examples
    --------
    >>> gap = [k / 10 for k in range(11)]
    >>> runs = {"gap": gap, "mass": [2 * g for g in gap], "heat": [(1 - g) ** 2 for g in gap]}
    >>> result = estimate(Problem(["gap"], ["mass <= 1.5", "heat <= 0.5"]), runs)
    >>> result.ranges.bounds.round(1)
    array([[0.3, 0.7]])
    """
    problem, runs = runs_for(problem, runs, real)
    if len(runs) < 2:
        raise InputError(
            f"{runs.source or 'the table'} holds {len(runs)} usable run{'s' * (len(runs) != 1)}, "
            "too few for a model; add runs, about ten for each input"
        )
    points = points_for(problem, runs, points)
    setting = ResolvedProblem.of(
        problem, runs, points, size=size, alpha=alpha, method=method, model=model, rng=rng
    )
    return Result(setting, runs, *fit_models(setting, runs))
