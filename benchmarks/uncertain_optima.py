"""Studies with an objective under uncertainty, judged by brute force.

The problems come from a file that defines `UNCERTAIN`: as for `benchmarks.optima`, with the `std`
of inputs, an `environment`, a `target` for each margin, and a true `failure` of each design.
"""

import runpy
import warnings

import numpy as np

import excursion as ex
from benchmarks.common import header, matmul_seconds, row, timed
from benchmarks.optima import studies_parser


def margins_of(case):
    middle = {name: np.mean(ends) * 1.01 for name, ends in case.bounds.items()}
    middle |= {name: each.median() for name, each in case.environment.items()}
    return list(case.limits(**middle))


def problem_of(case, **keywords):
    names = margins_of(case)
    return ex.Problem(
        {name: ex.Real(*ends, std=case.std.get(name)) for name, ends in case.bounds.items()},
        [f"{name} >= 0" for name in names],
        environment=case.environment,
        correlation=case.correlation,
        rules=case.rules,
        max_failure=dict.fromkeys(names, case.target),
        **keywords,
    )


def study(case, seed):
    problem = problem_of(case, minimize="cost")
    result = ex.explore(case.simulator, problem, budget=case.runs, rng=seed).result
    return result.best, result.check.passed


def judge(case, best):
    """The gap, the worst probability of failure over its target, and whether the bound holds."""
    if best is None:
        return np.inf, 0, True
    gap = case.cost(*best.design.values()) / case.best - 1
    worst = max(case.failure(best.design).values()) / case.target
    return gap, worst, best.bound <= case.best * (1 + 1e-4)  # the optima come from a sample


def link_rows(link, seeds):
    """A finite-element link with a hole. Under these tolerances the lightest weighs 0.404 kg."""
    inputs = {
        "a": ex.Real(15, 70, tolerance=0.5),
        "b": ex.Real(6, 18, tolerance=0.3),
        "w": ex.Real(24, 45, tolerance=0.3),
        "t": ex.Real(3, 10, tolerance=0.15),
    }
    problem = ex.Problem(inputs, ["stress <= 250", "stretch <= 0.16"], minimize="mass")
    offsets = ex.grid([(-each.tolerance, each.tolerance) for each in inputs.values()], 3).points
    header("The link, 50 runs: seed", "Mass", "Bound", "Worst stress", "Worst stretch")
    for seed in seeds:
        best = ex.explore(lambda design: link(**design), problem, budget=50, rng=seed).result.best
        built = [link(*each) for each in list(best.design.values()) + offsets]
        worst = (f"{max(each[name] for each in built):.5g}" for name in ("stress", "stretch"))
        row(seed, f"{link(**best.design)['mass']:.4f}", f"{best.bound:.4f}", *worst)


def main():
    arguments = studies_parser(__doc__, "UNCERTAIN").parse_args()
    warnings.simplefilter("ignore")
    defined = runpy.run_path(arguments.problems)
    if "link" in defined:
        link_rows(defined["link"], arguments.seeds)
        return
    cases = defined["UNCERTAIN"]
    header("Problem, runs", "Median gap", "Worst", "Meets its targets", "Bound held",
           "Check passed", "Matmuls")  # fmt: skip
    for name in arguments.only or cases:
        case, found = cases[name], []
        for seed in arguments.seeds:
            (best, passed), seconds = timed(study, case, seed)
            found.append([*judge(case, best), passed, seconds])
            if arguments.each:
                print(name, seed, *(f"{value:.4g}" for value in found[-1]), flush=True)
        gaps, worst, held, passed, seconds = np.transpose(found)
        row(
            f"{name}, {case.runs}",
            f"{100 * np.median(gaps):.2f} %",
            f"{100 * gaps.max():.2f} %",
            *(f"{each.sum():.0f} of {len(each)}" for each in (worst <= 1, held, passed)),
            f"{np.median(seconds) / matmul_seconds():.0f}",
        )


if __name__ == "__main__":
    main()
