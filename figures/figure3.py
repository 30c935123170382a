"""Estimates and efficiency of p_q, GMC, GanMC and plain Monte Carlo."""

import numpy as np

from benchmarks.common import CUBE_TRUTH
from figures import drawing
from figures.measuring import COUNTS, by_count, plain


def draw(setting, folder):
    methods = {"GMC": by_count(setting, n_inner=1), "GanMC": by_count(setting)}
    mc, xlabel = plain(setting), "Active dimensions, q"

    ax = drawing.axes("Estimates; d = 1000, threshold 7.5", xlabel, "Estimate of p")
    series = {name: [1 - runs.value for runs in study] for name, study in methods.items()}
    drawing.boxes(ax, COUNTS, series | {"$p_q$": [runs.p_active for runs in methods["GMC"]]})
    drawing.band(ax, 1 - mc.value, "Monte Carlo")
    drawing.reference(ax)
    drawing.save(ax, folder / "figure3a.png")

    ax = drawing.axes("Efficiency; d = 1000, threshold 7.5", xlabel, drawing.EFFICIENCY)
    series = {name: [runs.efficiency for runs in study] for name, study in methods.items()}
    for name, samples in series.items():
        gains = np.median(samples, axis=1) / np.median(mc.efficiency)
        print(f"  {name} over Monte Carlo at q = {COUNTS}: {gains.round(1)}")
    # The core's bias is counted, or it would win by estimating the wrong thing precisely.
    truth = CUBE_TRUTH[1000, 7.5]["probability"]
    costs = [np.mean((1 - runs.p_active - truth) ** 2 * runs.seconds) for runs in methods["GMC"]]
    ax.plot(1 / np.array(costs), "s:", color=drawing.COLOURS[2], label="$p_q$, bias counted")
    drawing.boxes(ax, COUNTS, series)
    drawing.band(ax, mc.efficiency, "Monte Carlo")
    ax.set_yscale("log")
    drawing.save(ax, folder / "figure3b.png")
