"""One limit on real simulators: does the set hold, what does it find, does the check pass?"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import excursion as ex
from benchmarks import tables
from benchmarks.calibration import with_error
from benchmarks.common import header, row
from excursion.gp.widening import widen

COLUMNS = ("Held", "Found", "Check passed", "Unflagged")

# The widenings among which --left-out chooses, as factors on the default; and what it asks of one.
FACTORS, WANTED = (0.85, 1.0, 1.15), 0.96


def outcome(trial, result):
    held, found = trial.score(result.safe.mask)
    return held, found, result.check.passed, result.check.passed and not held


def other_widenings(trial, result):
    """Held and found under each of `FACTORS`, and then with error bars that are even."""
    gamma, scores = result.excursion_set, []
    side = {"below" if gamma.event.sign > 0 else "above": gamma.event.threshold}
    for factor, misses in [*((f, gamma.gp.fields[0].misses) for f in FACTORS), (1.0, None)]:
        other = ex.ExcursionSet(widen(gamma.gp, factor, misses), gamma.domain, **side)
        same = factor == 1 and misses is not None
        scores.append(trial.score((result.safe if same else other.conservative(rng=0)).mask))
    return scores


def left_out(scores):
    """Each table's scores under the widening that the other tables would have chosen."""
    kept = []
    for k, own in enumerate(scores):
        held, found = np.concatenate(scores[:k] + scores[k + 1 :]).mean(axis=0).T
        kept.append(own[:, np.argmax(np.where(held >= WANTED, 1 + found, held))])
    return np.concatenate(kept)


def trials(make, folder, name, arguments):
    place = list(tables.index(folder)).index(name)
    for turn in range(arguments.rounds):
        if trial := make(folder, name, np.random.default_rng([arguments.seed, place, turn])):
            yield trial, trial.estimate()


def exact_rows(folder, arguments):
    header("Exact table", *COLUMNS)
    every, others = [], []
    for name in tables.exact_tables(folder):
        done = list(trials(tables.exact, folder, name, arguments))
        every += (scores := [outcome(*pair) for pair in done])
        row(name, *map(with_error, np.transpose(scores)))
        if arguments.left_out:
            others.append(np.array([other_widenings(*pair) for pair in done]))
    row(f"All {len(every)} trials", *(with_error(column, 3) for column in np.transpose(every)))
    if others:
        header("Widening", "Held", "Found")
        row("Chosen without the table", *(with_error(c, 3) for c in left_out(others).T))
        ways = [*(f"{factor} times the default" for factor in FACTORS), "The same everywhere"]
        for way, scores in zip(ways, np.concatenate(others).transpose(1, 2, 0), strict=True):
            row(way, *(with_error(column, 3) for column in scores))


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
        for trial, result in trials(make, folder, name, arguments):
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
    parser.add_argument("--left-out", action="store_true", help="also try other widenings")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionWarning)  # of the crashes
    if arguments.only in ("", "exact"):
        exact_rows(arguments.data / "simulators", arguments)
    if arguments.only != "exact":
        other_rows(arguments.data / "simulators", arguments)


if __name__ == "__main__":
    main()
