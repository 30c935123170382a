"""The best design from a fixed table: is it safe, and does its bound hold?

On real simulators it is one of the held-out rows. One output is the objective and another has the
limit; a table with one output has an input as its objective. Half of the trials push the objective
against the limit, where it seeks out model error.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import excursion as ex
from benchmarks import families, tables
from benchmarks.calibration import with_error
from benchmarks.common import header, row

SHARES = (1, 0.5, 0.2, 0.1)  # of the risk
FORMULAS = {
    "Branin, 2-D, 20 runs": (families.branin, 2, 20),
    "A jump, 2-D, 30": (families.step, 2, 30),
    "Kinked, 3-D, 30": (families.kinked, 3, 30),
    "Ishigami, 3-D, 60": (families.ishigami, 3, 60),
    "Skewed beam, 4-D, 30": (families.deflection, 4, 30),
    "Borehole, 8-D, 40": (families.borehole, 8, 40),
    "Friedman, 10-D, 60": (families.friedman, 10, 60),
}


def outcome(folder, name, rng):
    trial = tables.exact(folder, name, rng)
    if trial is None:
        return None
    limited = ex.Problem(limits=trial.limits).outputs[0]
    others = [each for each in tables.outputs_of(folder, name) if each != limited]
    objective = str(rng.choice(others or trial.inputs))
    values = trial.points[objective].to_numpy()
    against = 1 if values[trial.truth].mean() > values[~trial.truth].mean() else -1
    sign = against if rng.random() < 0.5 else rng.choice([1, -1])
    goal = {"minimize" if sign > 0 else "maximize": objective}
    problem = ex.Problem(trial.inputs, trial.limits, **goal)
    result = ex.estimate(problem, trial.runs, trial.points[trial.inputs])

    # The same choice under other shares of the risk. An answer of "none" is not counted.
    risk = result.excursion_set._pointwise.risk
    costs = result._goal.median_cost(result.excursion_set.domain.points)
    by_share = []
    for share in SHARES:
        rows = np.flatnonzero(risk <= share * 0.05)
        by_share.append(trial.truth[rows[costs[rows].argmin()]] if len(rows) else np.nan)
    if result.best is None:
        return np.nan, np.nan, np.nan, 0, *by_share
    is_best = (trial.points[trial.inputs] == list(result.best.design.values())).all(axis=1)
    safe_costs = sign * values[trial.truth]
    bound_holds = sign * result.best.bound <= safe_costs.min()
    better = np.mean(safe_costs < sign * values[is_best][0])
    return trial.truth[is_best].all(), bound_holds, better, 1, *by_share


def on_a_formula(function, dim, n_runs, rng):
    """Over the continuous inputs, so that it lies right on the edge of what is certified."""
    names = [f"x{k}" for k in range(dim)]
    x = qmc.LatinHypercube(dim, rng=rng).random(n_runs)
    anywhere = rng.random((100_000, dim))
    values = function(*anywhere.T)
    limit = float(np.quantile(values, rng.uniform(0.3, 0.7)))
    # The objective pulls toward high outputs, and a little to one side.
    slopes = (anywhere - 0.5).T @ (values - values.mean())
    weights = np.round(slopes / np.abs(slopes).max() + 0.3 * rng.standard_normal(dim), 2)
    text = " + ".join(f"{weight} * {name}" for weight, name in zip(weights, names, strict=True))
    problem = ex.Problem(dict.fromkeys(names, (0, 1)), f"y <= {limit!r}", maximize=text)
    best = ex.estimate(problem, dict(zip(names, x.T, strict=True)) | {"y": function(*x.T)}).best
    if best is None:
        return np.nan, np.nan, 0
    is_safe = function(*np.array([list(best.design.values())]).T)[0] <= limit
    return is_safe, best.bound >= (anywhere[values <= limit] @ weights).max(), 1


def formula_rows(arguments):
    header("Formula", "Safe", "Bound held", "Has a best")
    every = []
    for name, case in FORMULAS.items():
        generators = np.random.default_rng(arguments.seed).spawn(arguments.rounds)
        found = [on_a_formula(*case, rng) for rng in generators]
        row(name, *summary(found))
        every += found
    row(f"All {len(every)} trials", *summary(every))


def summary(outcomes):
    return [with_error(column[~np.isnan(column)]) for column in np.array(outcomes, float).T]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="without it, formulas")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=16)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.data is None:
        formula_rows(arguments)
        return
    folder = arguments.data / "simulators"
    shares = [f"Safe at a share of {share}" for share in SHARES]
    header("Table", "Safe", "Bound held", "Safe rows that are better", "Has a best", *shares)
    every = []
    for name in tables.exact_tables(folder):
        found = list(tables.trials(outcome, folder, name, arguments.seed, arguments.rounds))
        row(name, *summary(found))
        every += found
    row(f"All {len(every)} trials", *summary(every))


if __name__ == "__main__":
    main()
