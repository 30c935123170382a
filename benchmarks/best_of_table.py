"""The best of the held-out rows of a real simulator's table: is it safe, and does its bound hold?

One output is the objective and another has the limit; a table with one output has an input as its
objective. Half of the trials push the objective against the limit, where it seeks out model error.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import excursion as ex
from benchmarks import tables
from benchmarks.calibration import with_error
from benchmarks.common import header, row

SHARES = (1, 0.5, 0.2, 0.1)  # of the risk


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


def summary(outcomes):
    return [with_error(column[~np.isnan(column)]) for column in np.array(outcomes, float).T]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=24)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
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
