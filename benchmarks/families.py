"""Problems for the calibration benchmark. Each draws one trial from a generator."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import excursion as ex
from benchmarks.common import PLANE_KERNELS


@dataclass(frozen=True)
class Trial:
    """Runs, a domain, the true outputs on it, and the set {output ≤ below}."""

    x: np.ndarray
    y: np.ndarray
    points: np.ndarray
    truth: np.ndarray
    below: float
    noise: str | None = None


def drawn(rng):
    """A function from the plane Matérn prior: 15 Latin hypercube runs, a 20 × 20 grid."""
    x, points = qmc.LatinHypercube(2, rng=rng).random(15), ex.grid([(0, 1)] * 2, 20).points
    both = np.vstack([x, points])
    root = np.linalg.cholesky(PLANE_KERNELS["matern52"](both, both) + 1e-12 * np.eye(len(both)))
    f = 1 + root @ rng.standard_normal(len(both))
    return Trial(x, f[:15], points, f[15:], 1.0)


@cache
def table(path, inputs, output):
    names = Path(path).read_text().splitlines()[0].split(",")
    values = np.loadtxt(path, delimiter=",", skiprows=1)
    return values[:, :inputs], values[:, names.index(output)]


def real(path, inputs, output, below, n_runs):
    """A random split of a file: the runs, and up to 400 other rows as the domain."""

    def trial(rng):
        x, y = table(path, inputs, output)
        runs, rest = np.split(rng.permutation(len(x))[: n_runs + 400], [n_runs])
        return Trial(x[runs], y[runs], x[rest], y[rest], below)

    return trial


def real_families(folder):
    return {
        "IRSN test file, 50 runs": real(folder / "irsn5d_test.csv", 5, "keff", 0.3, 50),
        "Coastal flooding, 50": real(folder / "coastal_flooding.csv", 5, "Area", 1.9e6, 50),
        "Checkmate, 40": real(folder / "checkmate.csv", 2, "observed_CLs", 0.05, 40),
        "Fission gas, 60": real(folder / "fission_gas.csv", 2, "EXP_39", 0.25, 60),
    }


def formula(function, dim, n_runs, noise=0.0):
    """A test function on the unit cube, cut at a random quantile of its values, either way up."""

    def trial(rng):
        x, points = qmc.LatinHypercube(dim, rng=rng).random(n_runs), rng.random((400, dim))
        sign = rng.choice([1, -1])
        y, truth = sign * function(*x.T), sign * function(*points.T)
        y = y + noise * truth.std() * rng.standard_normal(n_runs)
        below = np.quantile(truth, rng.uniform(0.3, 0.8))
        return Trial(x, y, points, truth, below, "fit" if noise else None)

    return trial


def forrester(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def branin(x1, x2):
    a, b = 15 * x1 - 5, 15 * x2
    bowl = (b - 5 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def kinked(a, b, c):
    return np.maximum(np.abs(a - 0.4) + 0.5 * b, 1.2 * b * c + 0.2)


def step(a, b):
    return np.sin(3 * a) + b + 0.5 * (a + 0.6 * b > 0.8)


def ishigami(*x):
    a, b, c = np.pi * (2 * np.array(x) - 1)
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def deflection(load, length, width, height):
    return (1 + load) * (1 + length) ** 3 / ((0.5 + width) * (0.3 + height) ** 3)


def borehole(*x):
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, tu, hu, tl, hl, length, kw = (low + np.transpose(x) * (high - low)).T
    spread = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (spread * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def friedman(a, b, c, d, e, *unused):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


FORMULAS = {
    "Forrester, 1-D, 10 runs": formula(forrester, 1, 10),
    "Branin, 2-D, 20": formula(branin, 2, 20),
    "Branin with 5 % noise, 40": formula(branin, 2, 40, noise=0.05),
    "A jump, 2-D, 30": formula(step, 2, 30),
    "Kinked, 3-D, 30": formula(kinked, 3, 30),
    "Ishigami, 3-D, 60": formula(ishigami, 3, 60),
    "Skewed beam, 4-D, 30": formula(deflection, 4, 30),
    "Borehole, 8-D, 40": formula(borehole, 8, 40),
    "Friedman, 10-D, 60": formula(friedman, 10, 60),
}
