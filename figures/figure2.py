"""GMC against q, beside plain Monte Carlo."""

from figures import drawing
from figures.measuring import COUNTS, by_count, plain


def draw(setting, folder):
    gmc, mc = [1 - runs.value for runs in by_count(setting, n_inner=1)], 1 - plain(setting).value
    title = "The remainder removes the bias; d = 1000, threshold 7.5"
    ax = drawing.axes(title, "Active dimensions, q", "Estimate of p")
    drawing.boxes(ax, COUNTS, {"GMC": gmc})
    drawing.band(ax, mc, "Monte Carlo")
    drawing.reference(ax)
    drawing.save(ax, folder / "figure2.png")
    for count, values in zip(COUNTS, gmc, strict=True):
        print(
            f"  q = {count}: mean {values.mean():.4f}, spread {values.std() / mc.std():.2f} of MC's"
        )
