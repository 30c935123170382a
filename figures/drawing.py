"""What the pictures share."""

import io

import numpy as np
from matplotlib import pyplot
from PIL import Image

from benchmarks.common import CUBE_TRUTH

# Okabe and Ito's colours.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
EFFICIENCY = "Efficiency, 1 / (variance × seconds)"


def axes(title, xlabel, ylabel):
    ax = pyplot.figure(figsize=(6.4, 4.2), layout="constrained").subplots()
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, fontsize=11)
    ax.grid(axis="y", alpha=0.3)
    return ax


def boxes(ax, ticks, series):
    """Side by side at each tick, a box for each named series of samples."""
    width = 0.8 / len(series)
    for k, (name, samples) in enumerate(series.items()):
        line = {"color": COLOURS[k]}  # a box may be thinner than its outline
        ax.boxplot(
            samples, positions=np.arange(len(ticks)) + (k + 0.5) * width - 0.4, widths=0.8 * width,
            patch_artist=True, label=name, whiskerprops=line, capprops=line,
            boxprops={"facecolor": (COLOURS[k], 0.4), "edgecolor": COLOURS[k]},
            medianprops=line | {"linewidth": 2},
            flierprops={"markersize": 3, "markeredgecolor": COLOURS[k]},
        )  # fmt: skip
    ax.set_xticks(range(len(ticks)), ticks)


def band(ax, values, label):
    """A series that does not depend on the horizontal axis."""
    ax.axhspan(
        *np.quantile(values, [0.25, 0.75]), color="0.8", zorder=0, label=f"{label}, quartiles"
    )


def reference(ax):
    """Mark p in the study of Figures 1 to 3, and return it."""
    p = 1 - CUBE_TRUTH[1000, 7.5]["probability"]
    ax.axhline(p, color="black", linestyle="--", linewidth=1, label="Reference p")
    return p


def save(ax, path):
    """With a palette, which keeps the file small."""
    if not ax.figure.legends and ax.get_legend() is None:
        count = len(ax.get_legend_handles_labels()[1])
        columns = count if count <= 6 else 4
        ax.figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=8.5)
    ax.figure.savefig(buffer := io.BytesIO(), dpi=100)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )
    pyplot.close(ax.figure)
