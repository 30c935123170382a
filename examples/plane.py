"""The 0.95 quantile is not a 95 % set: the paper's study in two inputs, with both kernels.

Each point of the 0.95 quantile is 95 % likely to be safe. That all of them are is far less likely.
"""

import sys
from pathlib import Path

import excursion as ex

CASES, OUT = Path(__file__).parents[1] / "cases", Path("example-output")
OUT.mkdir(exist_ok=True)

domain = ex.grid([(0, 1), (0, 1)], 25 if "--small" in sys.argv else 100)
kernels = {"matern52": ex.Matern52([0.4, 0.2], 0.5), "gaussian": ex.Gaussian([0.2, 0.4], 0.5)}

for name, kernel in kernels.items():
    # These 15 runs were drawn with this kernel, so there is nothing to fit.
    runs = ex.read_runs(CASES / f"plane_{name}.csv", output="y")
    gp = ex.condition(runs.x, runs.y, kernel, mean=1.0)
    gamma = ex.ExcursionSet(gp, domain, below=1.0)

    quantile = gamma.quantile(0.95)
    safe = gamma.conservative(0.95, rng=0)
    print(f"\n{name}\n  {quantile}\n  {safe}")

    # Test both by brute force, on functions that agree with the runs.
    under = gp.sample(domain.points[quantile.mask], 4000, rng=1) <= 1.0
    for label, chosen in (("0.95 quantile", quantile), ("conservative set", safe)):
        held = under[:, chosen.mask[quantile.mask]].all(axis=1)
        error = held.std() / len(held) ** 0.5
        print(f"  The {label} is wholly safe in {held.mean():.1%} ± {error:.1%} of the draws.")

    ex.plot.sets(safe).figure.savefig(OUT / f"plane_{name}.png")
