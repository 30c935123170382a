"""Sequential design with the default settings: python -m benchmarks.design [ROW ...]."""

import argparse

import numpy as np
from scipy.stats import qmc

import excursion as ex
from benchmarks import families
from benchmarks.common import PLANE_KERNELS, SQUARE, header, in_matmuls, row, timed


def branin(x):
    return families.branin(*x)


def misclassified(args):
    domain = ex.grid(SQUARE, 100)
    truth, wrong, seconds = branin(domain.points.T) >= 80, [], []
    for seed in args.seeds:
        study = ex.explore(branin, domain, above=80, initial=10, budget=30, rng=seed)
        wrong.append(np.mean((study.excursion_set.coverage >= 0.5) != truth))
        for n in (10, 20, 29):
            gamma = ex.ExcursionSet(ex.fit(study.x[:n], study.y[:n], rng=seed), domain, above=80)
            seconds.append(timed(ex.suggest, gamma, rng=seed)[1])
    found = f"{np.median(wrong):.1e} (worst {max(wrong):.1e})"
    row("Branin above 80, 10 + 20 runs: share misclassified", found, "3e-4")
    row("Branin: choosing a run", in_matmuls(np.median(seconds)), "0.5 matmuls")


def conservative(args):
    """Functions drawn from the prior on a grid; each takes three seeds' worth of trials."""
    domain = ex.grid(SQUARE, 30)
    cov = PLANE_KERNELS["matern52"](domain.points, domain.points)
    root, results = np.linalg.cholesky(cov + 1e-10 * np.eye(len(cov))), []
    for seed in range(3 * args.seeds.start, 3 * args.seeds.stop):
        values = 1 + root @ np.random.default_rng([seed, 1]).standard_normal(len(cov))

        def nearest(point):
            return np.linalg.norm(domain.points - point, axis=1).argmin()

        study = ex.explore(
            lambda point, values=values: values[nearest(point)], domain, below=1, initial=15,
            budget=30, criterion="conservative", rng=seed,
        )  # fmt: skip
        cube = qmc.LatinHypercube(2, optimization="random-cd", rng=seed).random(30)
        rows = [nearest(point) for point in cube]
        filled = ex.ExcursionSet(
            ex.fit(domain.points[rows], values[rows], rng=seed), domain, below=1
        )
        sets = [gamma.conservative(0.95, rng=seed) for gamma in (study.excursion_set, filled)]
        results.append([(safe.volume, (values[safe.mask] <= 1).all()) for safe in sets])
    volumes, held = np.transpose(results, (2, 1, 0))
    larger = f"larger in {np.sum(volumes[0] > volumes[1])} of {len(results)}"
    found = "{:.3f} against {:.3f}; ".format(*np.median(volumes, axis=1)) + larger
    row("Matérn prior, 15 + 15 runs against 30 space-filling: safe volume", found, "larger")
    row("Matérn prior: held", "{:.2f} against {:.2f}".format(*held.mean(axis=1)), "0.90")


ROWS = {"branin": misclassified, "conservative": conservative}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--seeds", type=lambda text: range(int(text)), default=range(10))
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row is called {unknown.pop()!r}")
    header("Problem", f"Median of {len(args.seeds)} seeds", "Target")
    for name in args.rows or ROWS:
        ROWS[name](args)


if __name__ == "__main__":
    main()
