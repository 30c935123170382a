"""The picture of a study: how the estimate and its uncertainty moved as the runs came in."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from excursion.errors import InputError
from excursion.plot.style import BLUE, RED, canvas, legend, literal

if TYPE_CHECKING:
    from excursion.study.outcome import Exploration, Round
    from excursion.study.study import Study

_DECADES = 5  # shown under the last volume; an uncertainty of all but zero would flatten the rest
_GAPS_SHOWN = 30  # times the usual distance from the last value


def _draw_gap(ax: Axes, rounds: Sequence["Round"], objective: str) -> None:
    runs, value, bound = np.array([(r.runs, r.value, r.bound) for r in rounds], float).T
    lines = ax.plot(runs, value, "o-", color=BLUE, markersize=4, label="Best certified design")
    lines += ax.plot(runs, bound, "s--", color=RED, markersize=4, label="No safe design beyond")
    ax.fill_between(runs, value, bound, color=BLUE, alpha=0.1, linewidth=0)
    title = "no design is certified"
    if np.isfinite(value[-1]):
        title = f"the best is {value[-1]:.5g}, and the bound {bound[-1]:.5g}"
        # An early bound may be so far off that it would flatten the rest.
        reach = _GAPS_SHOWN * np.nanmedian(
            np.abs([value - value[-1], bound - value[-1]]).max(axis=0)
        )
        if reach > 0:
            ax.set_ylim(np.clip(ax.get_ylim(), value[-1] - reach, value[-1] + reach).tolist())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Runs", ylabel=literal(objective))
    ax.set_title(f"After {runs[-1]:.0f} runs, {title}", fontsize=11)
    ax.grid(alpha=0.3)
    legend(ax, lines)


def history(
    exploration: "Exploration | Study", ax: Axes | None = None, *, figure: Figure | None = None
) -> Axes:
    """Draw the expected volume, and the volume expected to be misclassified, against the runs.

    If the set fills most of the domain, the volume drawn is its complement's. With an objective,
    it draws the best certified value and the bound, as they close in.

    Parameters
    ----------
    exploration : Exploration or Study
        From `explore`.
    ax : matplotlib Axes, optional
        By default, those of a new figure of pyplot's.
    figure : matplotlib Figure, optional
        An empty figure to size and fill, in place of pyplot's.

    Returns
    -------
    Axes
    """
    if not hasattr(exploration, "history") or not hasattr(exploration, "stopped"):
        raise InputError(f"exploration is a {type(exploration).__name__}; make one by explore")
    tree = exploration.excursion_set._tree
    if not exploration.history:
        raise InputError("this study has no history, which explore records; run it by explore")
    if ax is None:
        ax = canvas(figure, (6.4, 4.2)).subplots()
    resolved = getattr(exploration, "_first_resolved", None)
    if resolved and resolved.problem._objective:
        _draw_gap(ax, exploration.history, resolved.problem._objective.text)
        return ax
    runs, volume, wrong = np.transpose(
        [(step.runs, step.volume, step.misclassified) for step in exploration.history]
    )
    if volume[-1] > 0.5:
        volume = 1 - volume
        tree = tree.complement()
    names = {gp: gp.name or "output" for gp in tree.by_model} if len(tree.by_model) == 1 else None
    label = literal(f"Expected fraction with {tree.statement(names)}")
    lines = ax.plot(runs, volume, "o-", color=BLUE, markersize=4, label=label)
    lines += ax.plot(runs, wrong, "s--", color=RED, markersize=4, label="Expected misclassified")
    if volume[-1] > 0:
        ax.set_yscale("log")
        shown = np.maximum([volume, wrong], volume[-1] / 10**_DECADES)
        ax.set_ylim(shown.min() / 2, shown.max() * 2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Runs", ylabel="Fraction of the domain")
    ax.set_title(
        f"After {runs[-1]:.0f} runs, the expected fraction is {volume[-1]:.3g}", fontsize=11
    )
    ax.grid(alpha=0.3)
    legend(ax, lines)
    return ax
