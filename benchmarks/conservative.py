"""The conservative estimate: its size, its true probability, its time and its memory."""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import excursion as ex
from benchmarks import families
from benchmarks.common import (
    PLANE_KERNELS,
    PLUG_IN,
    REFERENCE,
    SQUARE,
    header,
    in_matmuls,
    in_new_process,
    plane,
    read_case,
    row,
    timed,
)


def estimate(name, side, method, seed):
    """The whole job from the runs: conditioning, coverage and the set."""
    gamma = ex.ExcursionSet(plane(name), ex.grid(SQUARE, side), below=1)
    return gamma.conservative(0.95, method, rng=seed)


def planes(arguments):
    header(
        "100 × 100 grid", "Method", "Least true probability", "Least size, of the best",
        "Largest standard error", "Median time", "Longest",
    )  # fmt: skip
    for method in ("auto", "ganmc"):
        estimate("gaussian", 30, method, 0)  # loads the compiled code
        for name in PLANE_KERNELS:
            case = REFERENCE["plane"][name]
            runs = [timed(estimate, name, 100, method, seed) for seed in range(arguments.seeds)]
            sizes, seconds = np.transpose([(safe.mask.sum(), time) for safe, time in runs])
            curve = case["inclusion_curve"]
            truth = curve["probability"][int(sizes.max()) - curve["first_size"]]
            row(
                name, method, f"{truth:.4f}", f"{sizes.min() / case['largest_set']['0.95']:.1%}",
                f"{max(safe.std_error for safe, _ in runs):.1e}",
                in_matmuls(np.median(seconds)), in_matmuls(seconds.max()),
            )  # fmt: skip


def _million(name):
    estimate(name, 30, "auto", 0)
    safe, seconds = timed(estimate, name, 1000, "auto", 0)
    return safe.mask.sum(), safe.probability, safe.std_error, seconds


def million(arguments):
    header("1000 × 1000 grid", "Points", "Probability", "Time", "Peak memory")
    for name in PLANE_KERNELS:
        (size, probability, error, seconds), gigabytes = in_new_process(_million, name)
        chance = f"{probability:.4f} ± {error:.4f}"
        row(name, f"{size:,}", chance, in_matmuls(seconds), f"{gigabytes:.2f} GB")


def fitted(arguments):
    def job(x, y, below, seed):
        dim = x.shape[1]
        domain = ex.grid(SQUARE, 100) if dim == 2 else ex.sobol([(0, 1)] * dim, 10_000, rng=seed)
        return ex.ExcursionSet(ex.fit(x, y, rng=seed), domain, below=below).conservative(rng=seed)

    x = qmc.LatinHypercube(10, rng=0).random(1000)
    cases = {
        "15 runs, 2 inputs (the Matérn plane)": (*read_case("plane_matern52"), 1),
        "60 runs, 6 inputs (the cube)": (*read_case("cube6"), 5),
        "1,000 runs, 10 inputs (Friedman)": (x, families.friedman(*x.T), 15),
    }
    job(*read_case("plane_gaussian"), 1, 0)
    header("`fit` and `conservative`, 10,000 points", "Median time of three seeds")
    for name, case in cases.items():
        row(name, in_matmuls(np.median([timed(job, *case, seed)[1] for seed in range(3)])))


def likelihoods(arguments):
    cases = {"cube6.csv": (read_case("cube6"), -110.868)}
    if arguments.data:
        for file, output, peer in (
            ("irsn5d_train.csv", "keff", 95.514),
            ("coastal_flooding.csv", "Area", -3050.591),
        ):
            cases[file] = (families.table(arguments.data / file, 5, output), peer)
    header("Maximum likelihood", "Ours", "DiceKriging")
    for name, (runs, peer) in cases.items():
        row(name, f"{ex.fit(*runs, **PLUG_IN, rng=0).log_likelihood:.3f}", peer)


def main():
    tables = {table.__name__: table for table in (planes, million, fitted, likelihoods)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the real simulator runs")
    parser.add_argument("--only", choices=tables)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else tables:
        tables[name](arguments)


if __name__ == "__main__":
    main()
