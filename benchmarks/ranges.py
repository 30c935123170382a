"""Safe ranges: how large is the box that is found, is it safe, and what does the search cost?"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import excursion as ex
from benchmarks import families
from benchmarks.calibration import with_error
from benchmarks.common import header, matmul_seconds, row, timed

PROBES = 20_000  # random points of a box, at which the true function is looked at


class Case(NamedTuple):
    """Functions of the unit cube, which each get a limit. The first `integers` inputs are whole."""

    functions: list
    dim: int
    runs: int
    integers: int = 0


def plane(*x):
    return sum((k + 1) * column for k, column in enumerate(x))


def bowl(*x):
    return sum((column - 0.45) ** 2 for column in x)


def flag(a, b):
    return 1.0 * (a + b**2 > 0.9)


CASES = {
    "Forrester, 1-D": Case([families.forrester], 1, 12),
    "Branin, 2-D": Case([families.branin], 2, 24),
    "A jump, 2-D": Case([families.step], 2, 30),
    "A flag, 2-D": Case([flag], 2, 40),
    "Kinked, 3-D": Case([families.kinked], 3, 30),
    "An exact plane, 3-D": Case([plane], 3, 20),
    "Two limits and an integer, 4-D": Case([families.deflection, bowl], 4, 36, integers=1),
    "A bowl, 6-D": Case([bowl], 6, 60),
    "Borehole, 8-D": Case([families.borehole], 8, 40),
    "Friedman, 10-D": Case([families.friedman], 10, 60),
}
STEPS = 6  # of an integer input


def conservative_set(case, seed):
    """The estimate, and a function that says which points are truly safe."""
    rng = np.random.default_rng(seed)
    whole = np.arange(case.dim) < case.integers
    names = [f"x{k}" for k in range(case.dim)]
    inputs = {
        name: ex.Integer(0, STEPS) if w else ex.Real(0, 1)
        for name, w in zip(names, whole, strict=True)
    }

    def outputs(x):
        unit = np.where(whole, x / STEPS, x)
        return np.array([function(*unit.T) for function in case.functions])

    def spread(unit):
        return np.where(whole, np.round(unit * STEPS), unit)

    x = spread(qmc.LatinHypercube(case.dim, rng=rng).random(case.runs))
    everywhere = outputs(spread(rng.random((2000, case.dim))))
    thresholds = np.quantile(everywhere, rng.uniform(0.5, 0.8), axis=1)
    if flag in case.functions:
        thresholds = np.array([0.5])
    limits = [f"y{k} <= {threshold}" for k, threshold in enumerate(thresholds)]
    runs = dict(zip(names, x.T, strict=True)) | {f"y{k}": y for k, y in enumerate(outputs(x))}
    safe = ex.estimate(ex.Problem(inputs, limits), runs, size=4096, rng=seed).safe
    return safe, lambda unit_box: (outputs(unit_box) <= thresholds[:, None]).all(axis=0)


def outcome(case, seed):
    """The box's volume over the set's, the fraction of the box that is unsafe, and the seconds."""
    safe, is_safe = conservative_set(case, seed)
    box, seconds = timed(safe.safe_ranges, seed)
    if box is None:
        return 0.0, 0.0, seconds
    points = np.random.default_rng(seed).uniform(*box.bounds.T, (PROBES, case.dim))
    points[:, : case.integers] = points[:, : case.integers].round()
    return box.volume / safe.volume, 1 - is_safe(points).mean(), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionWarning)
    header("Case", "Box over set", "Boxes found", "Wholly safe", "Matmuls")
    for name, case in CASES.items():
        ratio, unsafe, seconds = np.transpose([outcome(case, s) for s in range(arguments.seeds)])
        found, held = np.count_nonzero(ratio), np.count_nonzero(ratio * (unsafe == 0))
        row(name, with_error(ratio), found, held, f"{np.median(seconds) / matmul_seconds():.1f}")


if __name__ == "__main__":
    main()
