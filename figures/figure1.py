"""p_q against q, for random active dimensions and Methods A and B."""

import numpy as np

from figures import drawing
from figures.measuring import COUNTS, by_count

RULES = {"Random": "random", "Method A": "A", "Method B": "B"}


def draw(setting, folder):
    series = {
        name: [runs.p_active for runs in by_count(setting, rule, n_inner=1)]
        for name, rule in RULES.items()
    }
    ax = drawing.axes("The core alone; d = 1000, threshold 7.5", "Active dimensions, q", "$p_q$")
    drawing.boxes(ax, COUNTS, series)
    p = drawing.reference(ax)
    drawing.save(ax, folder / "figure1.png")
    for name, samples in series.items():
        print(f"  {name}: p_q is {np.median(samples[COUNTS.index(50)]) / p:.0%} of p at q = 50")
