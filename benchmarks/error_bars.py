"""How often value ± 2 standard errors covers an exact answer, and the bias of float32."""

import argparse
import warnings
from functools import cache

import numpy as np

import excursion as ex
from benchmarks import exact
from benchmarks.common import cube, header, row
from excursion.orthant import tilting
from excursion.orthant.box import standardise
from excursion.orthant.vector.streams import new_stream

# The probabilities that each method is stated to serve.
RANGES = {
    "auto": (1e-100, 1e-12, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "tilting": (1e-100, 1e-12, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "genz": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "ghk": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "ganmc": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "gmc": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "mc": (0.01, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
}
problem = cache(exact.random_problem)


def score(method, seed):
    """The error in standard errors, in logarithms so that the smallest probabilities count."""
    case = problem(seed, RANGES[method])
    p = ex.orthant_probability(
        0, case.cov, case.lower, case.upper, method=method, rtol=0.01, rng=seed
    )
    return np.expm1(case.log_value - p.log_value) / (p.rel_error + 1e-13)


def single_precision():
    header("Threshold (d = 2000)", "Relative bias of float32 on the same paths", "Charged")
    mean, cov = cube(2000)
    for threshold in (3, 5, 7.5):
        box, matrix = standardise(mean, cov, -np.inf, threshold)[0].factor()
        proposal, stream = tilting.guided(box, matrix), new_stream(np.random.default_rng(0), 4)
        single, double = (
            np.exp(proposal.log_weights(stream, 0, 1024, single=s)).mean() for s in (True, False)
        )
        charged = proposal.float32_error(np.log(double))
        row(threshold, f"{single / double - 1:.1e}", f"{charged:.1e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=300)
    count = parser.parse_args().problems
    warnings.simplefilter("ignore", ex.ExcursionWarning)
    header("Method", "Smallest probability", "Covered", "Largest error, in standard errors")
    for method, levels in RANGES.items():
        scores = np.abs([score(method, seed) for seed in range(count)])
        row(method, f"{levels[0]:g}", f"{np.mean(scores <= 2):.3f}", f"{scores.max():.1f}")
    single_precision()


if __name__ == "__main__":
    main()
