"""One limit on real simulators: does the set hold, what does it find, does the check pass?"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import excursion as ex
from benchmarks import tables
from benchmarks.calibration import with_error
from benchmarks.common import header, row

COLUMNS = ("Held", "Found", "Check passed", "Unflagged")


def outcome(trial, result):
    held, found = trial.score(result.safe.mask)
    return held, found, result.check.passed, result.check.passed and not held


def results(make, folder, name, arguments):
    for trial in tables.trials(make, folder, name, arguments.seed, arguments.rounds):
        yield trial, trial.estimate()


def exact_rows(folder, arguments):
    header("Exact table", *COLUMNS)
    every = []
    for name in tables.exact_tables(folder):
        scores = [outcome(*pair) for pair in results(tables.exact, folder, name, arguments)]
        every += scores
        row(name, *map(with_error, np.transpose(scores)))
    row(f"All {len(every)} trials", *(with_error(column, 3) for column in np.transpose(every)))


def other_rows(folder, arguments):
    header("Other table", *COLUMNS, "Unsafe, of those certified", "Held beyond doubt")
    for name, facts in tables.index(folder).items():
        if facts["crashes"]:
            make = tables.with_crashes
        elif not facts["deterministic"]:
            make = tables.noisy
        elif facts["categorical"]:
            make = tables.with_choices
        else:
            continue
        if arguments.only not in ("", "other") and arguments.only not in name:
            continue
        scores = []
        for trial, result in results(make, folder, name, arguments):
            mask = result.safe.mask
            clear = ~trial.truth if trial.beyond_doubt is None else trial.beyond_doubt
            unsafe = np.count_nonzero(mask & ~trial.truth) / max(mask.sum(), 1)
            scores.append([*outcome(trial, result), unsafe, not clear[mask].any()])
        row(name, *map(with_error, np.transpose(scores)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the real simulator runs")
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="'exact', 'other', or one other table's name")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionWarning)  # of the crashes
    if arguments.only in ("", "exact"):
        exact_rows(arguments.data / "simulators", arguments)
    if arguments.only != "exact":
        other_rows(arguments.data / "simulators", arguments)


if __name__ == "__main__":
    main()
