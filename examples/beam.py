"""A reliability study of a cantilever, from the first runs to the report.

The formula stands in for an expensive solver, and lets us check every answer.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import excursion as ex

OUT = Path("example-output")
OUT.mkdir(exist_ok=True)
SIZE = 1000 if "--small" in sys.argv else 10_000

NAMES, OUTPUT, LIMIT = ["load [kN]", "width [mm]", "height [mm]"], "stress [MPa]", 120
BOUNDS = [(2, 7), (30, 60), (60, 120)]


def stress(design):
    """At the root of a 1.5 m steel beam, from the load at its tip and its own weight."""
    load, width, height = np.transpose(design)
    weight = 7.7e-5 * width * height * 1500
    return 6 * (1000 * load + weight / 2) * 1500 / (width * height**2)


# 1. With no runs yet, fill the space.
domain = ex.sobol(BOUNDS, SIZE, rng=0)
x = ex.suggest(domain, n=12, rng=0)
y = stress(x)

# 2. Fit, and check the model before believing it.
gamma = ex.ExcursionSet(ex.fit(x, y, rng=0), domain, below=LIMIT)
print(gamma.check())
print("After 12 runs:", gamma.conservative(0.95, rng=0))

# 3. Twelve more runs, where they tell the most about the limit.
study = ex.explore(stress, domain, below=LIMIT, runs=(x, y), budget=24, batch=3, rng=0)
safe = study.excursion_set.conservative(0.95, rng=0)
print("After 24 runs:", safe)
truly = stress(domain.points) <= LIMIT
print(f"In truth {truly.sum()} designs are safe; {(safe.mask & ~truly).sum()} of ours are not.")
ex.plot.history(study).figure.savefig(OUT / "beam_history.png")

# 4. A set of points is hard to put on a drawing. Ranges are not.
ranges = safe.safe_ranges(rng=0)
for name, (low, high) in zip(NAMES, ranges.bounds, strict=True):
    print(f"  {name}: {low:g} to {high:g}")
picture = ex.plot.sets(safe, names=NAMES, output=OUTPUT, ranges=ranges, truth=stress)
picture.savefig(OUT / "beam_sets.png")

# 5. One design, as built and as loaded. On random inputs, a volume is a probability.
laws = [stats.gumbel_r(3.5, 0.3), stats.norm(45, 1.5), stats.norm(100, 2)]
scatter = ex.from_distributions(laws, 3 * SIZE, rng=0)
failure = ex.ExcursionSet(study.excursion_set.gp, scatter, above=LIMIT).volume(0.95, rng=0)
print("Probability of failure:", failure)
print(f"In truth about {scatter.weights @ (stress(scatter.points) > LIMIT):.4g}.")

# 6. The report comes from the command, which reads the runs from a table.
table, header = OUT / "beam_runs.csv", ",".join([*NAMES, OUTPUT])
np.savetxt(table, np.column_stack([study.x, study.y]), "%.10g", ",", header=header, comments="")
bounds = [f"{name}={low}:{high}" for name, (low, high) in zip(NAMES, BOUNDS, strict=True)]
command = f"estimate {table} --output stress --below {LIMIT} --size {SIZE} --out {OUT}/beam --force"
subprocess.run(
    [sys.executable, "-m", "excursion", *command.split(), "--bounds", *bounds], check=True
)
