"""The reference cases, the unit of time, and printing."""

import json
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import excursion as ex

CASES = Path(__file__).parent.parent / "cases"
REFERENCE = json.loads((CASES / "reference.json").read_text())
CUBE_TRUTH = {(case["d"], case["threshold"]): case for case in REFERENCE["cube6"]}
PLANE_KERNELS = {"matern52": ex.Matern52([0.4, 0.2], 0.5), "gaussian": ex.Gaussian([0.2, 0.4], 0.5)}
SQUARE = [(0, 1), (0, 1)]
PLUG_IN = {"hyperparameters": "mle", "roughness": False, "transform": None}
CUBE_KERNEL = ex.Matern52([0.5, 0.5, 1, 1, 0.5, 0.5], 8)


def read_case(name):
    table = np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


def plane(name, mean=1.0):
    """The posterior of a 2-D case; its set is y ≤ 1."""
    return ex.condition(*read_case(f"plane_{name}"), PLANE_KERNELS[name], mean)


def cube_points(d):
    return qmc.Sobol(6, scramble=False).random_base2(d.bit_length())[1 : d + 1]


def cube(d):
    """The mean and covariance of the 6-D case at `d` Sobol' points."""
    gp, points = ex.condition(*read_case("cube6"), CUBE_KERNEL, 0), cube_points(d)
    return gp.predict(points).mean, gp.covariance(points)


def timed(function, *args, **options):
    """The result of a call, and its seconds."""
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def _with_peak(function, *args):
    return function(*args), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(function, *args):
    """The result of a call, and its peak memory in GB as Linux counts it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


@cache
def matmul_seconds():
    """The unit of time: one float64 3000 × 3000 NumPy product, the median of five."""
    a = np.random.default_rng(0).random((3000, 3000))
    b = a.copy()
    return float(np.median([timed(np.matmul, a, b)[1] for _ in range(5)]))


def in_matmuls(seconds):
    return f"{seconds / matmul_seconds():.2f} matmuls ({seconds:.2f} s)"


def row(*cells):
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
