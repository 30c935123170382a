"""Designs on the edges and corners of the ranges, which random splits never reach."""

import argparse
import warnings

import numpy as np
from scipy.stats import qmc

import excursion as ex
from benchmarks import families
from benchmarks.calibration import with_error
from benchmarks.common import header, row
from excursion.sets.ranges.box_optimizer import box_design

DESIGNS = 500


def power_law(*x):
    return np.prod([(column + 0.03) ** (0.8 / (k + 1)) for k, column in enumerate(x)], axis=0)


def saturating(a, b, c):
    return a * b / (0.2 + a + 0.5 * c)


# The function, its inputs and its runs.
CASES = {
    "A power law near 0, 2-D": (power_law, 2, 20),
    "A power law near 0, 5-D": (power_law, 5, 50),
    "Saturating, 3-D": (saturating, 3, 30),
    "Branin, 2-D": (families.branin, 2, 20),
    "Skewed beam, 4-D": (families.deflection, 4, 30),
    "Borehole, 8-D": (families.borehole, 8, 40),
}


def outcome(function, dim, n_runs, seed):
    """Held, found and check passed. The runs lie inside the unit cube, and most designs on it."""
    rng = np.random.default_rng(seed)
    x = qmc.LatinHypercube(dim, rng=rng).random(n_runs)
    points = box_design(dim, DESIGNS, rng)
    values = function(*points.T)
    threshold = np.quantile(values, rng.uniform(0.3, 0.8))
    is_upper = rng.random() < 0.5
    is_safe = values <= threshold if is_upper else values >= threshold

    names = [f"x{k}" for k in range(dim)]
    limit = f"y {'<=' if is_upper else '>='} {threshold}"
    runs = dict(zip(names, x.T, strict=True)) | {"y": function(*x.T)}
    designs = dict(zip(names, points.T, strict=True))
    result = ex.estimate(ex.Problem(dict.fromkeys(names, (0, 1)), limit), runs, designs)
    mask = result.safe.mask
    return is_safe[mask].all(), mask[is_safe].mean(), result.check.passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionWarning)
    header("Family", "Held", "Found", "Check passed")
    every = []
    for name, case in CASES.items():
        scores = [outcome(*case, seed) for seed in range(arguments.trials)]
        every += scores
        row(name, *map(with_error, np.transpose(scores)))
    row(f"All {len(every)} trials", *map(with_error, np.transpose(every)))


if __name__ == "__main__":
    main()
