"""The picture of the model check: each run as predicted from all the others."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from excursion.errors import InputError
from excursion.gp.loo.model_check import ModelCheck
from excursion.plot.style import BLUE, MARKS, RED, canvas, legend, literal

_EDGE = float(special.ndtri(0.975))


def _dots(ax: Axes, result: ModelCheck, heights: np.ndarray) -> list[Artist]:
    missed, size = np.abs(result.residuals) > _EDGE, 5 if len(heights) <= 150 else 3
    dot: dict[str, Any] = MARKS["meets"] | {"markersize": size}
    groups = [
        (~missed, dot, "Run inside its interval"),
        (missed, dot | {"marker": "D", "markerfacecolor": RED}, "Run outside it"),
    ]
    return [
        ax.plot(result.observed[rows], heights[rows], **look, label=label)[0]
        for rows, look, label in groups
    ]


def _predictions(ax: Axes, result: ModelCheck, output: str) -> list[Artist]:
    label = "95 % interval from the other runs"
    bars = ax.vlines(result.observed, result.lower, result.upper, BLUE, alpha=0.45, label=label)
    low, high = result.observed.min(), result.observed.max()
    line = ax.plot([low, high], [low, high], "k--", linewidth=1, label="Perfect prediction")
    # One vast interval must not flatten the others.
    span = (high - low) or 1.0
    bottom, top = np.clip(ax.get_ylim(), low - span, high + span)
    ax.set_ylim(min(bottom, result.predicted.min()), max(top, result.predicted.max()))
    ax.set(xlabel=literal(f"Simulated {output}"), ylabel=literal(f"Predicted {output}", 32))
    return [*_dots(ax, result, result.predicted), bars, *line]


def _residuals(ax: Axes, result: ModelCheck, output: str) -> None:
    ax.axhspan(-_EDGE, _EDGE, color=BLUE, alpha=0.15, linewidth=0)
    ax.axhline(0, color="black", linestyle="--", linewidth=1)
    _dots(ax, result, result.residuals)
    reach = max(3.2, 1.1 * np.abs(result.residuals).max())
    ax.set(xlabel=literal(f"Simulated {output}"), ylabel="Error, in standard deviations")
    ax.set_ylim(-reach, reach)


def check(
    result: ModelCheck, ax: Axes | None = None, *, output: str = "y", figure: Figure | None = None
) -> Axes | Figure:
    """Draw the leave-one-out predictions against the runs, and their standardised errors.

    Parameters
    ----------
    result : ModelCheck
        From `gp.check()` or `estimate.check`.
    ax : matplotlib Axes, optional
        Where to draw the predictions alone. By default, a new figure of pyplot's takes both.
    output : str, optional
        The output's name, with its unit. Several outputs each get a row, under their own names.
    figure : matplotlib Figure, optional
        An empty figure to size and fill, in place of pyplot's.

    Returns
    -------
    `ax` if it was given, or else the Figure.
    """
    if not isinstance(result, ModelCheck):
        raise InputError(f"result is a {type(result).__name__}; make one by gp.check()")
    count, each = len(result.observed), result.outputs or {output: result}
    if ax is not None and len(each) > 1:
        raise InputError("one Axes holds one output; give it a check from result.outputs")
    title = (
        f"Model check {'found no fault' if result.passed else 'FAILED'}: "
        f"{round(result.coverage * count)} of {count} {'values' if result.outputs else 'runs'} are "
        "inside their 95 % interval"
    )
    colour = "black" if result.passed else RED
    if ax is not None:
        legend(ax, _predictions(ax, result, output))
        ax.set_title(title, color=colour, fontsize=11)
        return ax
    figure = canvas(figure, (9, 0.9 + 3 * len(each)))
    rows = figure.subplots(len(each), 2, squeeze=False)
    for (left, right), (name, one) in zip(rows, each.items(), strict=True):
        handles = _predictions(left, one, name)
        _residuals(right, one, name)
        if len(each) > 1:
            verdict = literal(f"{name}: {'no fault found' if one.passed else 'FAILED'}")
            left.set_title(verdict, color="black" if one.passed else RED, fontsize=10, loc="left")
    legend(figure, handles, 4)
    figure.suptitle(title, color=colour, fontsize=11)
    return figure
