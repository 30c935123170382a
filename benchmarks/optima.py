"""Studies with an objective: how near the optimum, whether safe, and beside BoTorch's LogEI.

The problems come from a file that defines `CERTAIN`: for each name, `bounds`, a `simulator` whose
margins are safe from 0 up and whose "cost" is to be least, the `best` cost, and the `runs`.
"""

import argparse
import runpy
import warnings

import numpy as np

import excursion as ex
from benchmarks.common import header, matmul_seconds, row, timed


def margins_of(case):
    middle = {name: np.mean(ends) * 1.01 for name, ends in case.bounds.items()}
    return [name for name in case.simulator(middle) if name != "cost"]


def study_of(case, seed):
    def simulator(design):  # a margin may be named like an input
        outputs = case.simulator(design)
        return {"cost": outputs.pop("cost")} | {f"g {name}": g for name, g in outputs.items()}

    limits = [f"g {name} >= 0" for name in margins_of(case)]
    problem = ex.Problem(case.bounds, limits, minimize="cost")
    return ex.explore(simulator, problem, budget=case.runs, rng=seed)


def ours(case, seed):
    result = study_of(case, seed).result
    best = result.best
    if best is None:
        return np.inf, True, True, False, result.check.passed, np.inf
    truth = case.simulator(best.design)
    is_safe = all(truth[name] >= 0 for name in margins_of(case))
    gap = truth["cost"] / case.best - 1
    bound_holds = best.bound <= case.best * (1 + 1e-6)  # the optima are given to six digits
    return gap, is_safe, bound_holds, best.is_run, result.check.passed, 1 - best.bound / best.value


def botorch(case, seed):
    """The gap of its best safe run, with the settings of its tutorial."""
    import torch
    from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    low, high = np.transpose(list(case.bounds.values()))
    names, dim = margins_of(case), len(low)

    def run(unit):
        outputs = case.simulator(
            dict(zip(case.bounds, low + unit.numpy() * (high - low), strict=True))
        )
        return torch.tensor([[-outputs["cost"], *(outputs[name] for name in names)]]).double()

    x = torch.quasirandom.SobolEngine(dim, True, seed).draw(max(10, 2 * dim + 2)).double()
    y = torch.cat([run(each) for each in x])
    cube = torch.stack([torch.zeros(dim), torch.ones(dim)]).double()
    constraints = dict.fromkeys(range(1, len(names) + 1), (0.0, None))
    while len(x) < case.runs:
        model = SingleTaskGP(x, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        is_safe = (y[:, 1:] >= 0).all(dim=1)
        incumbent = y[is_safe, 0].max() if is_safe.any() else y[:, 0].min()
        acquisition = LogConstrainedExpectedImprovement(model, incumbent, 0, constraints)
        new, _ = optimize_acqf(acquisition, cube, q=1, num_restarts=10, raw_samples=512)
        x, y = torch.cat([x, new]), torch.cat([y, run(new[0])])
    safe = y[(y[:, 1:] >= 0).all(dim=1), 0]
    return float(-safe.max() / case.best - 1) if len(safe) else np.inf


def link_rows(link, seeds):
    """A finite-element link with a hole, whose lightest safe design weighs 0.380 kg."""
    inputs = {"a": (15, 70), "b": (6, 18), "w": (24, 45), "t": (3, 10)}
    problem = ex.Problem(inputs, ["stress <= 250", "stretch <= 0.16"], minimize="mass")
    header("The link, 40 runs: seed", "Mass", "Bound", "Safe")
    for seed in seeds:
        best = ex.explore(lambda design: link(**design), problem, budget=40, rng=seed).result.best
        truth = link(**best.design)
        is_safe = truth["stress"] <= 250 and truth["stretch"] <= 0.16
        row(seed, f"{truth['mass']:.4f}", f"{best.bound:.4f}", is_safe)


def studies_parser(description, table):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("problems", help=f"the file that defines {table}, or link")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(10))
    parser.add_argument("--each", action="store_true", help="print every study")
    return parser


def main():
    parser = studies_parser(__doc__, "CERTAIN")
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    defined = runpy.run_path(arguments.problems)
    if "link" in defined:
        link_rows(defined["link"], arguments.seeds)
        return
    cases = defined["CERTAIN"]
    header("Problem, runs", "Median gap", "Worst", "Safe", "Bound held", "Run", "Check passed",
           "Matmuls", "BoTorch: gap", "matmuls")  # fmt: skip
    for name in arguments.only or cases:
        case, found, theirs = cases[name], [], []
        for seed in arguments.seeds:
            outcome, seconds = timed(ours, case, seed)
            found.append([*outcome, seconds])
            theirs.append((np.nan, np.nan) if arguments.no_peer else timed(botorch, case, seed))
            if arguments.each:
                print(name, seed, *(f"{v:.3g}" for v in [*found[-1], *theirs[-1]]), flush=True)
        gaps, *flags, _, seconds = np.transpose(found)
        their_gap, their_seconds = np.median(theirs, axis=0)
        row(
            f"{name}, {case.runs}",
            f"{100 * np.median(gaps):.3f} %",
            f"{100 * gaps.max():.3f} %",
            *(f"{each.sum():.0f} of {len(each)}" for each in flags),
            f"{np.median(seconds) / matmul_seconds():.0f}",
            f"{100 * their_gap:.3f} %",
            f"{their_seconds / matmul_seconds():.0f}",
        )


if __name__ == "__main__":
    main()
