"""Six inputs: the chance that a thousand designs are all safe, then which of them surely are."""

import sys
import time
from pathlib import Path

from matplotlib import pyplot
from scipy.stats import qmc

import excursion as ex

CASES, OUT = Path(__file__).parents[1] / "cases", Path("example-output")
OUT.mkdir(exist_ok=True)
SMALL = "--small" in sys.argv

runs = ex.read_runs(CASES / "cube6.csv", output="y")
gp = ex.condition(runs.x, runs.y, ex.Matern52([0.5, 0.5, 1, 1, 0.5, 0.5], 8), mean=0)

# At a list of designs the function is a Gaussian vector, and "all at most 5" is an orthant.
points = qmc.Sobol(6, scramble=False).random(1024)[1 : 151 if SMALL else 1001]
mean, cov = gp.predict(points).mean, gp.covariance(points)

# Every method is asked for the same error, so the times say which is the most efficient.
methods = ["mc", "ghk", "gmc", "ganmc", "tilting", "genz", "auto"]
seconds = []
for method in methods:
    ex.orthant_probability(mean[:9], cov[:9, :9], upper=1, method=method, rtol=0.1)  # warms up
    start = time.perf_counter()
    p = ex.orthant_probability(mean, cov, upper=5, method=method, rtol=0.01, rng=0)
    seconds.append(time.perf_counter() - start)
    print(f"{method:8} {p.value:.5f} ± {p.std_error:.5f} in {seconds[-1]:.2f} s")
    if method == "ganmc":
        print(f"         q = {p.n_active}, p_q = {p.p_active:.4f}, R_q = {p.remainder:.3f}")

figure, ax = pyplot.subplots(figsize=(6, 3), layout="constrained")
ax.barh(methods, seconds)
ax.set(xlabel="Seconds to reach 1 % error", title=f"P(all {len(points)} designs have y ≤ 5)")
figure.savefig(OUT / "cube_methods.png")

# So not all designs are safe. The conservative estimate finds those that are.
domain = ex.sobol([(0, 1)] * 6, 500 if SMALL else 10_000, rng=0)
safe = ex.ExcursionSet(gp, domain, below=3).conservative(0.95, rng=0)
print(safe)
ex.plot.sets(safe).savefig(OUT / "cube_sets.png")
