"""From the command's other flags to the keywords of the Python functions. It loads NumPy."""

import argparse
from collections.abc import Collection, Sequence
from typing import Any

from excursion._core.names import find_column, split_list
from excursion._core.numbers import read_number
from excursion.cli.console import Console
from excursion.cli.options import FORMAT_OPTIONS
from excursion.cli.problem_flags import name_value_pairs
from excursion.gp.kernels import BUILT_IN_KERNELS
from excursion.io.tables.points import read_points
from excursion.problem.problem import Problem
from excursion.problem.runs import Points, Runs
from excursion.problem.space import Space


def read_designs(
    args: argparse.Namespace,
    file: str,
    inputs: Sequence[str],
    choices: Collection[str],
    constants: Collection[str],
    console: Console,
) -> Points:
    """Read a table of designs, and say what was skipped."""
    form = {name: getattr(args, name) for name in FORMAT_OPTIONS}
    if hasattr(args, "runs"):  # where the runs' header and sheet are says nothing of this file
        form |= {"header": None, "sheet": None, "separator": None}
    points = read_points(file, inputs, choices=choices, constants=constants, **form)
    for notice in points.notices:
        console.notify(notice)
    return points


def points_from(
    args: argparse.Namespace,
    file: str | None,
    inputs: Collection[str],
    problem: Problem,
    runs: Runs | None,
    console: Console,
) -> Points | None:
    if file is None:
        return None
    choices = problem.choices + (runs.choices if runs is not None else [])
    constants = runs._constants if runs is not None else {}
    return read_designs(args, file, list(inputs), choices, constants, console)


def _input_values(items: Sequence[str], flag: str, space: Space) -> dict[str, list[Any]] | None:
    values: dict[str, list[Any]] = {}
    for name, text in name_value_pairs(items, flag, "NAME=VALUE"):
        k = find_column(name, space.names, "the inputs")
        if space.is_categorical[k]:
            levels = [space.label(k, level) for level in range(int(space.counts[k]))]
            values[name] = split_list(text, levels)
        else:
            values[name] = [read_number(end, f"{flag} {name}") for end in text.split(":")]
    return values or None


def range_keywords(args: argparse.Namespace, space: Space) -> dict[str, Any]:
    """Those of `safe_ranges`."""
    return {
        "fixed": _input_values(args.fix, "--fix", space),
        "nominal": _input_values(args.nominal, "--nominal", space),
    }


def shared_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Those that `estimate` and `Study` share."""
    kernels = {kernel.__name__.lower(): kernel for kernel in BUILT_IN_KERNELS}
    model = {
        "hyperparameters": args.hyperparameters,
        "kernel": kernels.get(args.kernel),
        "mean": args.mean,
        "roughness": False if args.no_roughness else None,
        "transform": None if args.transform == "none" else args.transform,
    }
    return {"alpha": args.alpha, "rng": args.seed, "size": args.size, "model": model}
