"""A problem's runs and designs, from whatever holds them."""

from typing import Any

import numpy as np

from excursion.errors import InputError
from excursion.io.tables.points import read_points
from excursion.io.tables.runs import load_runs
from excursion.problem.matching import match
from excursion.problem.problem import Problem
from excursion.problem.runs import Layout, Points, Runs


def runs_for(problem: Problem, runs: Any, real: Any = ()) -> tuple[Problem, Runs]:
    """The problem with every input listed, and its runs; None stands for no runs yet."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is a {type(problem).__name__}; make one by Problem(...) or Problem.read(path)"
        )
    if runs is None:
        if not problem.inputs:
            raise InputError("the problem names no inputs, and no runs show them; give its inputs")
        inputs, outputs = (dict.fromkeys(n, np.empty(0)) for n in (problem.inputs, problem.outputs))
        errors, layout = (
            problem.error_columns,
            Layout((*inputs, *outputs, *problem.error_columns.values())),
        )
        runs = Runs(
            inputs,
            outputs,
            np.empty(0, int),
            layout=layout,
            errors=dict.fromkeys(errors, np.empty(0)),
        )
    elif not isinstance(runs, Runs):
        runs = load_runs(
            runs,
            problem.outputs,
            list(problem.inputs) or None,
            choices=problem.choices,
            errors=problem.error_columns,
            real=real,
        )
    return match(problem, runs)


def points_for(problem: Problem, runs: Runs, points: Any) -> Points | None:
    """The designs to judge, if they are listed."""
    if points is None or isinstance(points, Points):
        return points
    if isinstance(points, list | tuple) and points and isinstance(points[0], dict):
        points = {name: [design.get(name) for design in points] for name in points[0]}
    elif isinstance(points, np.ndarray | list | tuple) and not getattr(
        np.asarray(points).dtype, "names", None
    ):
        raise InputError("points carries no names; give a DataFrame, a mapping or a file")
    return read_points(points, list(problem.inputs), choices={*problem.choices, *runs.choices})
