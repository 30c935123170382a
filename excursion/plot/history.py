"""The picture of a study: how the estimate and its doubt moved as the runs came in."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from excursion.design.outcome import Exploration
from excursion.errors import InputError
from excursion.plot.style import BLUE, RED, canvas, legend

_DECADES = 5  # shown under the last volume; a doubt of all but zero would flatten the rest


def history(
    exploration: Exploration, ax: Axes | None = None, *, figure: Figure | None = None
) -> Axes:
    """Draw the expected volume, and the volume expected to be misclassified, against the runs.

    If the set fills most of the domain, the volume drawn is its complement's.

    Parameters
    ----------
    exploration : Exploration
        From `explore`.
    ax : matplotlib Axes, optional
        By default, those of a new figure of pyplot's.
    figure : matplotlib Figure, optional
        An empty figure to size and fill, in place of pyplot's.

    Returns
    -------
    Axes
    """
    if not isinstance(exploration, Exploration):
        raise InputError(f"exploration is a {type(exploration).__name__}; make one by explore")
    event = exploration.excursion_set.event
    runs, volume, wrong = np.transpose(
        [(step.runs, step.volume, step.misclassified) for step in exploration.history]
    )
    side = "≤" if event.sign > 0 else "≥"
    if volume[-1] > 0.5:
        volume, side = 1 - volume, ">" if event.sign > 0 else "<"
    if ax is None:
        ax = canvas(figure, (6.4, 4.2)).subplots()
    label = f"Expected share with output {side} {event.threshold:g}"
    lines = ax.plot(runs, volume, "o-", color=BLUE, markersize=4, label=label)
    lines += ax.plot(runs, wrong, "s--", color=RED, markersize=4, label="Expected misclassified")
    if volume[-1] > 0:
        ax.set_yscale("log")
        shown = np.maximum([volume, wrong], volume[-1] / 10**_DECADES)
        ax.set_ylim(shown.min() / 2, shown.max() * 2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Runs", ylabel="Share of the domain")
    ax.set_title(f"After {runs[-1]:.0f} runs, the expected share is {volume[-1]:.3g}", fontsize=11)
    ax.grid(alpha=0.3)
    legend(ax, lines)
    return ax
