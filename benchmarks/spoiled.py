"""Spoiled tables: how often is the set wrong while the check finds no fault?"""

import argparse
import warnings

import numpy as np
from scipy import optimize
from scipy.stats import qmc

import excursion as ex
from benchmarks.calibration import with_error
from benchmarks.common import header, row

DESIGNS = 1000


def smooth(dim, rng):
    """A random smooth function of the unit cube, with values from about 0 to 1."""
    waves, phases = rng.normal(0, 2, (dim, 3)), rng.uniform(0, 2 * np.pi, 3)
    slopes = rng.normal(0, 1, dim)

    def raw(x):
        return np.sin(x @ waves + phases).sum(axis=-1) / 2 + x @ slopes

    sample = raw(rng.random((2000, dim)))
    return lambda x: (raw(x) - sample.min()) / np.ptp(sample)


def corner(dim, fraction, rng):
    """A function that is positive in a half-space of about this volume."""
    direction = rng.normal(size=dim)
    edge = np.quantile(rng.random((2000, dim)) @ direction, 1 - fraction)
    return lambda x: x @ direction - edge


def hypercube(dim, rng):
    return qmc.LatinHypercube(dim, rng=rng).random(15 * dim)


# Each returns the runs, their outputs as written, and the true function. NaN is a crash.


def outliers(f, dim, limit, rng):
    x = hypercube(dim, rng)
    y = f(x)
    y[rng.choice(np.flatnonzero(y > limit), rng.integers(1, 3))] -= rng.uniform(0.6, 2)
    return x, y, f


def zeros(f, dim, limit, rng):
    x = hypercube(dim, rng)
    y = f(x)
    y[rng.choice(len(y), rng.integers(1, 5))] = 0
    return x, y, f


def cliffs(f, dim, limit, rng):
    beyond, height = corner(dim, rng.uniform(0.1, 0.3), rng), rng.uniform(1, 10)
    x = hypercube(dim, rng)

    def truth(x):
        return f(x) + height * (beyond(x) > 0)

    return x, truth(x), truth


def coarse_grids(f, dim, limit, rng):
    levels = rng.integers(4, 8) if dim == 2 else rng.integers(3, 5)
    x = ex.grid([(0, 1)] * dim, int(levels)).points

    def truth(x):
        return f(x) + 0.1 * np.sin(np.pi * (levels - 1) * x[:, 0]) ** 2

    return x, truth(x), truth


def traces(f, dim, limit, rng):
    visited = []

    def cost(x):
        visited.append(x.copy())
        return f(x)

    options = {"maxfev": 20 * dim}
    start = rng.random(dim)
    optimize.minimize(cost, start, method="Nelder-Mead", bounds=[(0, 1)] * dim, options=options)
    x = np.unique(visited, axis=0)
    candidates = rng.random((200, dim))
    farthest = candidates[np.linalg.norm(candidates[:, None] - x, axis=2).min(axis=1).argmax()]

    def truth(x):
        return f(x) + np.exp(-((x - farthest) ** 2).sum(axis=1) / 0.05)

    return x, truth(x), truth


def rare_values(f, dim, limit, rng):
    beyond = corner(dim, rng.uniform(0.03, 0.12), rng)
    x = hypercube(dim, rng)
    while not (beyond(x) > 0).any():
        x = hypercube(dim, rng)
    scale = limit * rng.uniform(0.3, 0.9) / beyond(x).max()

    def truth(x):
        return scale * np.maximum(beyond(x), 0)

    return x, truth(x), truth


def crash_regions(f, dim, limit, rng):
    beyond = corner(dim, rng.uniform(0.08, 0.25), rng)
    x = hypercube(dim, rng)

    def truth(x):
        return np.where(beyond(x) > 0, np.nan, f(x))

    return x, truth(x), truth


FAMILIES = {
    "Outliers on the safe side": outliers,
    "Zeros written for results": zeros,
    "Cliffs": cliffs,
    "Coarse grids": coarse_grids,
    "Optimisers' traces": traces,
    "Rare non-zero outputs": rare_values,
    "Crash regions": crash_regions,
}


def outcome(family, seed):
    """Held, found, check passed, and wrong though it passed. A refusal counts as a failed check."""
    rng = np.random.default_rng(seed)
    dim = int(rng.integers(2, 5))
    shape, offset = smooth(dim, rng), rng.uniform(0.2, 3)

    def f(x):
        return shape(x) + offset

    points = rng.random((DESIGNS, dim))
    limit = float(np.quantile(f(points), rng.uniform(0.3, 0.7)))
    x, y, truth = family(f, dim, limit, rng)
    names = [f"x{k}" for k in range(dim)]
    problem = ex.Problem(dict.fromkeys(names, (0, 1)), f"y <= {limit}")
    runs = dict(zip(names, x.T, strict=True)) | {"y": y}
    try:
        result = ex.estimate(problem, runs, dict(zip(names, points.T, strict=True)))
    except ex.InputError:
        return True, 0, False, False
    is_safe, mask = truth(points) <= limit, result.safe.mask
    held = is_safe[mask].all()
    return held, mask[is_safe].mean(), result.check.passed, result.check.passed and not held


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the families whose name holds this text")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionWarning)
    header("Family", "Held", "Found", "Check passed", "Unflagged")
    for name, family in FAMILIES.items():
        if arguments.only.lower() in name.lower():
            scores = [outcome(family, (arguments.seed, k)) for k in range(arguments.trials)]
            row(name, *map(with_error, np.transpose(scores)))


if __name__ == "__main__":
    main()
