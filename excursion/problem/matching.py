"""Finding a problem's inputs and outputs among the columns of some runs."""

from dataclasses import replace

import numpy as np

from excursion._core.names import find_column, find_columns, listing
from excursion.errors import InputError
from excursion.problem.problem import Problem
from excursion.problem.runs import Runs


def match(problem: Problem, runs: Runs) -> tuple[Problem, Runs]:
    """The problem with every input listed, and the runs with just its columns, by its names."""
    table = {**runs.inputs, **runs.outputs}
    keys, outputs = list(table), problem.outputs
    if not problem.inputs:
        taken = find_columns(outputs, keys, "the columns of the runs")
        problem = problem.on([name for name in runs.inputs if keys.index(name) not in taken])
    names = [*problem.inputs, *outputs]
    places = find_columns(names, keys, "the columns of the runs")
    found = {name: keys[k] for name, k in zip(names, places, strict=True)}
    if text := [name for name in outputs if table[found[name]].dtype == object]:
        raise InputError(f"{text[0]!r} holds text, and a limit needs numbers; name another column")
    errors = {name: runs.errors[found[name]] for name in outputs if found[name] in runs.errors}
    for name, column in problem.error_columns.items():
        if name not in errors:
            errors[name] = table[keys[find_column(column, keys, "the columns of the runs")]]
    # A noise that the problem states overrides a column that was only recognised.
    errors = {
        k: v for k, v in errors.items() if problem.noise[k] is None or k in problem.error_columns
    }
    notices = list(runs.notices)
    if unused := [name for name in runs.inputs if name not in found.values()]:
        notices.append(f"Left out {listing(unused)}: not among the problem's inputs.")
    rows = np.all([table[found[name]] != "" for name in problem.inputs], axis=0)
    if not rows.all():
        lines = listing(runs.all_lines[~rows].tolist())
        notices.append(f"Left out the runs with a blank among their inputs (line {lines}).")
    return problem, replace(
        runs,
        inputs={name: table[found[name]][rows] for name in problem.inputs},
        outputs={name: table[found[name]][rows] for name in outputs},
        errors={name: column[rows] for name, column in errors.items()},
        all_lines=runs.all_lines[rows],
        notices=tuple(notices),
    )
