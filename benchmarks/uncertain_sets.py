"""The set of designs under uncertainty, from space-filling tables of ten runs for each input.

It is judged by brute force, beside the usual practice: a plug-in surrogate, whose mean is taken for
the truth. With no file it tries worst cases, of which most lie inside their ranges. A file that
defines `UNCERTAIN`, as for `benchmarks.uncertain_optima`, gives problems with a `max_failure`.
"""

import argparse
import runpy
import warnings
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

import excursion as ex
from benchmarks.calibration import with_error
from benchmarks.common import PLUG_IN, header, in_matmuls, in_new_process, row, timed
from benchmarks.uncertain_optima import margins_of, problem_of

RUNS_PER_INPUT = 10
DESIGNS = 400
SAMPLES = 2**17  # Sobol' points for a true probability
COLUMNS = ("Held", "Found", "Outer held", "Check passed", "Plug-in: held", "found")


class WorstCase(NamedTuple):
    function: object
    inputs: dict
    environment: dict
    steps: int  # along each range, for the truth


def tolerant(size, names="ab"):
    return dict.fromkeys(names, ex.Real(0, 1, tolerance=size))


WORST_CASES = {
    "Corners: four tolerances": WorstCase(
        lambda a, b, c, d: (1 + a) / (1 + b) ** 2 + c * d - np.sin(2 * c),
        tolerant(0.04, "abcd"), {}, 3,
    ),
    "Interior: a resonance that moves with the design": WorstCase(
        lambda a, b, t: b + 1 / (1 + (4 * (t - 0.2 - 0.6 * a)) ** 2) - 0.4 * a,
        tolerant(None), {"t": (0, 1)}, 201,
    ),
    "Interior: two peaks": WorstCase(
        lambda a, b, t: (0.4 + 0.3 * a) * np.sin(9 * t + 2 * b) + (a - 0.4) * t + b,
        tolerant(None), {"t": (0, 1)}, 201,
    ),
    "Interior: two ranges and tolerances": WorstCase(
        lambda a, b, s, t: a + b**2 - 2 * (s - 0.3 - 0.3 * a) ** 2 - (t - s * b - 0.2) ** 2,
        tolerant(0.03), {"s": (0, 1), "t": (0, 1)}, 15,
    ),
    "Interior: within a wide tolerance": WorstCase(
        lambda a, b: np.sin(7 * a) * np.cos(4 * b) + 0.5 * a, tolerant(0.1), {}, 21
    ),
}  # fmt: skip


def hypercube(bounds, rng):
    unit = qmc.LatinHypercube(len(bounds), rng=rng).random(RUNS_PER_INPUT * len(bounds))
    return dict(zip(bounds, qmc.scale(unit, *np.transpose([*bounds.values()])).T, strict=True))


def listed(bounds, rng, keeps_rules=None):
    points = ex.sobol(bounds, 8 * DESIGNS, rng=rng).points
    if keeps_rules:
        points = points[keeps_rules(points)]
    return dict(zip(bounds, points[:DESIGNS].T, strict=True))


def score(problem, runs, designs, is_acceptable):
    result = ex.estimate(problem, runs, designs)
    safe = result.safe.mask
    plug_in = ex.estimate(problem, runs, designs, model=PLUG_IN).excursion_set.coverage > 0.5
    return (
        is_acceptable[safe].all(),
        safe[is_acceptable].mean(),
        result.outer.mask[is_acceptable].all(),
        result.check.passed,
        is_acceptable[plug_in].all(),
        plug_in[is_acceptable].mean(),
    )


def worst_case_trial(case, seed):
    rng = np.random.default_rng(seed)
    sizes = {name: each.tolerance or 0 for name, each in case.inputs.items()}
    runs = hypercube({name: (-t, 1 + t) for name, t in sizes.items()} | case.environment, rng)
    designs = listed(dict.fromkeys(sizes, (0, 1)), rng)
    ranges = {name: (-t, t) for name, t in sizes.items()} | case.environment
    offsets = dict(zip(ranges, ex.grid(ranges, case.steps).points.T, strict=True))
    worst = np.array([
        case.function(**offsets | {n: designs[n][k] + offsets[n] for n in sizes}).max()
        for k in range(DESIGNS)
    ])  # fmt: skip
    limit = float(np.quantile(worst, rng.uniform(0.3, 0.7)))
    problem = ex.Problem(case.inputs, f"y <= {limit}", environment=case.environment)
    return score(problem, runs | {"y": case.function(**runs)}, designs, worst <= limit)


def std_at(case, name, value):
    std = case.std.get(name, 0)
    return abs(value) * float(std[:-1]) / 100 if isinstance(std, str) else std


def acceptable(case, designs):
    """By brute force. A small sample first spares the designs that fail far too often."""
    names = [*case.std, *case.environment]
    matrix = np.eye(len(names))
    for (a, b), rho in case.correlation.items():
        matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = rho
    normals = special.ndtri(qmc.Sobol(len(names), rng=0).random(SAMPLES))
    scores = dict(zip(names, np.linalg.cholesky(matrix) @ normals.T, strict=True))
    drawn = {name: each.ppf(special.ndtr(scores[name])) for name, each in case.environment.items()}

    def failure(k, size):
        built = {name: column[k] for name, column in designs.items()}
        built |= {n: built[n] + std_at(case, n, built[n]) * scores[n][:size] for n in case.std}
        margins = case.limits(**built, **{name: each[:size] for name, each in drawn.items()})
        return max(np.mean(margin < 0) for margin in margins.values())

    return np.array([
        failure(k, 1024) < 0.02 + 2 * case.target and failure(k, SAMPLES) <= case.target
        for k in range(DESIGNS)
    ])  # fmt: skip


def random_trial(case, designs, is_acceptable, seed):
    """The runs reach half a standard deviation past the reliability index."""
    reach = 0.5 - special.ndtri(case.target)
    bounds = {
        name: (low - reach * std_at(case, name, low), high + reach * std_at(case, name, high))
        for name, (low, high) in case.bounds.items()
    }
    tails = special.ndtr([-reach, reach])
    bounds |= {name: each.ppf(tails) for name, each in case.environment.items()}
    runs = hypercube(bounds, np.random.default_rng(seed))
    margins = case.limits(**runs)
    runs |= {name: margins[name] for name in margins_of(case)}
    return score(problem_of(case), runs, designs, is_acceptable)


def report(name, scores):
    row(name, *map(with_error, np.transpose(scores)))
    return scores


def timed_set(size):
    """Five random inputs and three limits, from 70 runs to the set."""
    bounds = dict.fromkeys("ab", (0, 1)) | dict.fromkeys("pqrst", (-3.6, 3.6))
    a, b, p, q, r, s, t = (runs := hypercube(bounds, np.random.default_rng(0))).values()
    runs["stress"] = np.exp(0.1 * p + 0.05 * q) / (1 + a + 0.5 * b)
    runs["sag"] = (1 + 0.08 * r + 0.03 * p * s) * (1.3 - b) ** 2 + 0.1 * np.sin(3 * a)
    runs["heat"] = a * b + 0.04 * s + 0.01 * t**2 + 0.02 * q * a
    limits = ["stress <= 0.95", "sag <= 1.3", "heat <= 0.85"]
    problem = ex.Problem(
        dict.fromkeys("ab", (0, 1)),
        limits,
        environment=dict.fromkeys("pqrst", stats.norm()),
        max_failure=1e-3,
    )
    result, fitting = timed(ex.estimate, problem, runs, size=size)
    safe, seconds = timed(lambda: result.safe)
    return safe.volume, fitting, fitting + seconds


def speed_rows():
    header("Designs", "Certified", "The fit", "From the runs to the set", "Peak memory")
    for size in (10_000, 100_000):
        (volume, fitting, seconds), memory = in_new_process(timed_set, size)
        row(f"{size:,}", f"{volume:.3f}", *map(in_matmuls, (fitting, seconds)), f"{memory:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", help="the file that defines UNCERTAIN")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--speed", action="store_true", help="time a large set instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.speed:
        speed_rows()
        return
    seeds = [(arguments.seed, k) for k in range(arguments.trials)]
    header("Problem", *COLUMNS)
    every = []
    if arguments.problems is None:
        for name, case in WORST_CASES.items():
            every += report(name, [worst_case_trial(case, seed) for seed in seeds])
    else:
        cases = runpy.run_path(arguments.problems)["UNCERTAIN"]
        for name in arguments.only or cases:
            case = cases[name]
            space = ex.Study(problem_of(case)).domain.space
            designs = listed(case.bounds, arguments.seed, space.is_feasible)
            truth = acceptable(case, designs)
            every += report(name, [random_trial(case, designs, truth, seed) for seed in seeds])
    row(f"All {len(every)} trials", *(with_error(column, 3) for column in np.transpose(every)))


if __name__ == "__main__":
    main()
