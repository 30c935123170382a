"""The efficiency of GanMC against the number of inner draws, at thresholds 5 and 7.5."""

import numpy as np

import excursion as ex
from figures import drawing
from figures.measuring import measure

INNER = (1, 2, 3, 5, 10, 20, 40)


def core(mean, cov, lower, upper, rng, **tolerances):
    """The same work on p_q whatever the budget of the remainder."""
    options = {"method": "genz", "rtol": 1e-4, "max_samples": 2**16, "rng": rng}
    return ex.orthant_probability(mean, cov, lower, upper, **options)


def draw(setting, folder):
    for panel, threshold in (("a", 5), ("b", 7.5)):
        *fixed, chosen = (
            measure(
                setting, f"inner {m}", 1000, threshold,
                ex.orthant.GanMC(n_inner=m, core=core, sampler="rejection"),
                setting.seeds // 2, setting.n_outer * (m or 5),
            )
            for m in (*INNER, None)
        )  # fmt: skip
        title = f"GanMC with {setting.n_outer:,} outer draws; d = 1000, threshold {threshold}"
        ax = drawing.axes(title, "Inner draws, m", drawing.EFFICIENCY)
        drawing.boxes(ax, INNER, {"GanMC": [runs.efficiency for runs in fixed]})
        drawing.band(ax, fixed[0].efficiency, "GMC (m = 1)")
        ax.set_ylim(bottom=0)
        drawing.save(ax, folder / f"figure4{panel}.png")
        gains = np.median([runs.efficiency for runs in fixed], axis=1)
        print(f"  threshold {threshold}: over GMC at m = {INNER}: {(gains / gains[0]).round(2)}")
        print(f"  threshold {threshold}: median m* = {np.median(chosen.n_inner):g}")
