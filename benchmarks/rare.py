"""Probabilities of failure on the reliability challenge, by a study with the default settings."""

import argparse
import time

import numpy as np

import excursion as ex
from benchmarks.challenge import PROBLEMS
from benchmarks.common import header, matmul_seconds, row

LARGE, LARGE_BUDGET, LARGE_BATCH = "RP63", 500, 100


def study_of(case, budget, seed, **options):
    """A series system is given by its parts."""
    names = [f"x{k + 1}" for k in range(len(case.laws))]
    parts = case.parts or (lambda x: case.margin(x)[:, None])

    def simulator(design):
        values = parts(np.array([[design[name] for name in names]]))[0]
        return {f"g{k + 1}": value for k, value in enumerate(values)}

    outputs = simulator({name: law.median() for name, law in zip(names, case.laws, strict=True)})
    problem = ex.Problem(dict(zip(names, case.laws, strict=True)), [f"{g} >= 0" for g in outputs])
    return ex.explore(simulator, problem, budget=budget, rng=seed, **options)


def ours(name, seed):
    case, start = PROBLEMS[name], time.perf_counter()
    budget = LARGE_BUDGET if name == LARGE else max(60, 5 * len(case.laws))
    study = study_of(case, budget, seed, batch=LARGE_BATCH if name == LARGE else None)
    failure, seconds = study.result.failure, time.perf_counter() - start
    holds = failure.lower <= case.probability <= failure.upper
    return budget, failure.value, holds, (failure.upper - failure.lower) / 2, seconds


def openturns(name, seed):
    """Subset sampling with its defaults, on the true function: it needs no design point."""
    import openturns as ot

    case = PROBLEMS[name]
    dim, calls = len(case.laws), []

    def margin(scores):
        scores = np.array(scores)
        calls.append(len(scores))
        tails = np.array(ot.Normal().computeCDF(-np.abs(scores).reshape(-1, 1))).reshape(-1, dim)
        columns = [
            np.where(u < 0, law.ppf(p), law.isf(p))
            for law, u, p in zip(case.laws, scores.T, tails.T, strict=True)
        ]
        return case.margin(np.column_stack(columns))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    start, function = time.perf_counter(), ot.PythonFunction(dim, 1, func_sample=margin)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dim)))
    method = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0))
    method.setBlockSize(1000)
    method.setMaximumOuterSampling(10)
    method.run()
    found, seconds = method.getResult(), time.perf_counter() - start
    value, half = found.getProbabilityEstimate(), 1.96 * found.getStandardDeviation()
    return sum(calls), value, abs(value - case.probability) <= half, half, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all but {LARGE}, which is slow")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--peer", action="store_true", help="OpenTURNS, which must be installed")
    arguments = parser.parse_args()
    header("Problem", "Truth", "Runs", "Error", "Interval holds", "Its half-width", "Matmuls")
    errors, times = [], []
    for name in arguments.names or [name for name in PROBLEMS if name != LARGE]:
        truth = PROBLEMS[name].probability
        runs, value, holds, half, seconds = (openturns if arguments.peer else ours)(
            name, arguments.seed
        )
        errors.append(value / truth - 1)
        times.append(seconds / matmul_seconds())
        cells = (f"{errors[-1]:+.1%}", "yes" if holds else "NO", f"{half / truth:.0%}")
        row(name, f"{truth:.3g}", f"{runs:,}", *cells, f"{times[-1]:.0f}")
    row("Median", "", "", f"{np.median(np.abs(errors)):.1%}", "", "", f"{np.median(times):.0f}")


if __name__ == "__main__":
    main()
