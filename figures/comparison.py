"""Efficiency against the dimension, for every method: Figures 5 and 7."""

import numpy as np

from figures import drawing
from figures.measuring import measure

METHODS = {
    "auto": ("auto", "o"),
    "QRSVN": ("genz", "s"),
    "GHK": ("ghk", "^"),
    "MET": ("tilting", "v"),
    "GMC": ("gmc", "P"),
    "GanMC": ("ganmc", "D"),
}


def compare(setting, threshold, largest, path):
    dimensions = np.array([d for d in setting.dimensions if d <= largest])
    efficiency = np.empty((len(METHODS), len(dimensions)))
    doubtful = np.zeros(efficiency.shape, bool)
    for j, d in enumerate(dimensions.tolist()):
        for i, (method, _) in enumerate(METHODS.values()):
            runs = measure(setting, method, d, threshold, method, setting.seeds_by_dimension)
            efficiency[i, j] = np.median(runs.efficiency)
            doubtful[i, j] = np.median(runs.error) > 0.3 * np.median(runs.value)
        ratios = efficiency[:, j] / efficiency[-1, j]
        cells = ", ".join(
            f"{name} {ratio:.3g}" for name, ratio in zip(METHODS, ratios, strict=True)
        )
        print(f"  threshold {threshold}, d = {d}, over GanMC: {cells}", flush=True)

    ax = drawing.axes(f"Threshold {threshold}", "Dimension, d", drawing.EFFICIENCY)
    for i, (name, (_, marker)) in enumerate(METHODS.items()):
        style = {"color": drawing.COLOURS[i], "marker": marker}
        ax.plot(dimensions, efficiency[i], label=name, **style)
        hollow = (dimensions[doubtful[i]], efficiency[i, doubtful[i]])
        ax.plot(*hollow, linestyle="none", markerfacecolor="white", **style)
    if doubtful.any():
        ax.plot([], [], "ko", markerfacecolor="white", label="Error over 30 %: unreliable")
    ax.set(xscale="log", yscale="log")
    ticks = [d for d in (100, 300, 1000, 2000, 4000, 7000) if d <= dimensions[-1]]
    ax.set_xticks(ticks, ticks)
    ax.set_xticks([], minor=True)
    drawing.save(ax, path)
