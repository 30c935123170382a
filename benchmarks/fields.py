"""Box probabilities of large fields by `KernelMatrix`: value, time and memory."""

import argparse

import numpy as np

import excursion as ex
from benchmarks.common import SQUARE, header, in_matmuls, in_new_process, plane, row, timed

# Kernel, limit, and P(all ≤ limit) on the 316 × 316 grid, from 10,000 or more exact draws.
FIELDS = {
    "Matérn 5/2, 0.1": (ex.Matern52(0.1), 3.5, "0.9129 ± 0.0016"),
    "Matérn 3/2, 0.05": (ex.Matern32(0.05), 4.2, "0.9568 ± 0.0012"),
    "Matérn 3/2, 0.01": (ex.Matern32(0.01), 4.6, "0.8924 ± 0.0031"),
}
SIDE = 316


def by_kronecker(kernel, limit, draws):
    """Exact draws, which only a tensor kernel on a grid allows."""
    line, rng = np.linspace(0, 1, SIDE)[:, None], np.random.default_rng(0)
    values, vectors = np.linalg.eigh(kernel(line, line))
    root = (vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
    paths = (root @ rng.standard_normal(root.shape, np.float32) @ root.T for _ in range(draws))
    share = np.mean([path.max() <= limit for path in paths])
    return f"{share:.4f} ± {np.sqrt(share * (1 - share) / draws):.4f}"


def solve(name, layout):
    def run(mean, model, points, limit):
        cov = ex.orthant.KernelMatrix(model, points)
        return ex.orthant_probability(mean, cov, upper=limit, rtol=5e-3, rng=0)

    points = ex.grid(SQUARE, SIDE).points
    if layout == "scattered":
        points = np.random.default_rng(0).random(points.shape)
    run(0, ex.Matern52(1), points[::40], 3)  # loads the compiled code
    if name in FIELDS:
        return timed(run, 0, FIELDS[name][0], points, FIELDS[name][1])
    gp = plane("matern52")
    return timed(run, gp.predict(points).mean, gp, points, 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=0, help="draw the references afresh")
    parser.add_argument("--only", default="", help="part of a field's name")
    arguments = parser.parse_args()
    header("99,856 points", "Layout", "`.method`", "Value", "Reference", "Time", "Peak memory")
    cases = [*((name, "grid") for name in FIELDS), ("Matérn 3/2, 0.05", "scattered")]
    for name, layout in (*cases, ("The Matérn plane's posterior", "grid")):
        if arguments.only not in name:
            continue
        (p, seconds), gigabytes = in_new_process(solve, name, layout)
        reference = ""
        if name in FIELDS and layout == "grid":
            kernel, limit, reference = FIELDS[name]
            reference = (
                by_kronecker(kernel, limit, arguments.draws) if arguments.draws else reference
            )
        value = f"{p.value:.4f} ± {p.std_error:.4f}"
        row(name, layout, p.method, value, reference, in_matmuls(seconds), f"{gigabytes:.1f} GB")


if __name__ == "__main__":
    main()
