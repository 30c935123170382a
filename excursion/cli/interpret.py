"""From the shared options to runs, a domain and a model. It loads NumPy, so import it late."""

import argparse
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from excursion._inputs import Array
from excursion.cli.console import Console
from excursion.cli.options import FORMAT_OPTIONS, number
from excursion.errors import InputError
from excursion.gp.conditioning import ConflictError
from excursion.gp.fitting import fit
from excursion.gp.kernels import FAMILIES
from excursion.gp.posterior import Posterior
from excursion.io.tables.points import Points, read_points
from excursion.io.tables.runs import Runs, read_runs
from excursion.problem.names import find_column, listing
from excursion.sets.domain import Domain, grid, sobol

SIZE = 10_000


def runs_from(args: argparse.Namespace, console: Console) -> Runs:
    """Read the runs, and say what was left out. There may be none."""
    runs = read_runs(
        args.runs, args.output, args.inputs, output_file=args.output_file, failed=args.failed,
        real=args.real, **{name: getattr(args, name) for name in FORMAT_OPTIONS},
    )  # fmt: skip
    for notice in runs.notices:
        console.notify(notice)
    return runs


def points_from(args: argparse.Namespace, names: Sequence[str], console: Console) -> Points:
    """Read the designs in `args.points`."""
    given = {name: getattr(args, name) for name in FORMAT_OPTIONS}
    if hasattr(args, "runs"):  # where the runs' header and sheet are says nothing of this file
        given |= {"header": None, "sheet": None, "separator": None}
    points = read_points(args.points, names, **given)
    for notice in points.notices:
        console.notify(notice)
    return points


def numbers(texts: Sequence[str], where: str) -> list[float]:
    """The numbers that are part of an option's value."""
    try:
        return [number(text) for text in texts]
    except argparse.ArgumentTypeError as error:
        raise InputError(f"{where}: {error}") from None


def by_input(items: Sequence[str], names: Sequence[str], flag: str, form: str) -> dict[int, str]:
    """Split NAME=VALUE items, keyed by the index of the input."""
    found = {}
    for item in items:
        name, _, value = item.rpartition("=")
        if not name:
            raise InputError(f"{flag} {item!r} names no input; write {form}")
        if (k := find_column(name, names, "the inputs")) in found:
            raise InputError(f"{flag} gives {names[k]!r} twice; keep one")
        found[k] = value
    return found


def given_bounds(args: argparse.Namespace, names: Sequence[str]) -> dict[int, tuple[float, float]]:
    """The ranges in --bounds, keyed by the index of the input."""
    ranges = {}
    for k, text in by_input(args.bounds, names, "--bounds", "NAME=LOW:HIGH").items():
        ends = numbers(text.split(":", 1), f"--bounds {names[k]}={text} is not NAME=LOW:HIGH")
        if ends[0] > ends[-1]:
            raise InputError(f"--bounds {names[k]}={text} runs downward; were the ends swapped?")
        ranges[k] = (ends[0], ends[-1])
    return ranges


def bounds_from(args: argparse.Namespace, names: Sequence[str], x: Array) -> Array:
    """The (dim, 2) box of --bounds, completed by the range of the rows of `x`."""
    given = given_bounds(args, names)
    if not len(x) and (missing := [name for k, name in enumerate(names) if k not in given]):
        raise InputError(f"no run shows the range of {listing(missing)}; give it with --bounds")
    return np.array([given.get(k) or (x[:, k].min(), x[:, k].max()) for k in range(len(names))])


def domain_from(
    args: argparse.Namespace, names: Sequence[str], x: Array, console: Console
) -> tuple[Domain, Points | None]:
    """The designs to judge, given the runs' inputs `x`, and their file if they came from one."""
    if args.size == 0:
        raise InputError("--size 0 leaves no designs to judge; give at least 1")
    if args.points is not None:
        if args.distribution or args.correlation or args.size:
            raise InputError("--points lists the designs itself; drop --size and --distribution")
        points = points_from(args, names, console)
        box = bounds_from(args, names, points.x)
        if (beyond := np.argwhere((points.x < box[:, 0]) | (points.x > box[:, 1]))).size:
            row, k = beyond[0]
            raise InputError(
                f"{args.points}, line {points.lines[row]}: {names[k]!r} is {points.x[row, k]:g}, "
                "outside --bounds; widen them, or remove the design"
            )
        return Domain(points.x, bounds=box), points
    if args.distribution or args.correlation:
        from excursion.cli.laws import random_domain  # loads scipy.stats

        return random_domain(args, names), None
    box, size = bounds_from(args, names, x), args.size or SIZE
    free = np.count_nonzero(box[:, 0] < box[:, 1])
    if free > 2:
        return sobol(box, size, rng=args.seed), None
    return grid(box, max(round(size**0.5), 2) if free == 2 else args.size or 1000), None


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit`, all but `rng`."""
    return {
        "hyperparameters": args.hyperparameters,
        "kernel": {family.__name__.lower(): family for family in FAMILIES}.get(args.kernel),
        "mean": args.mean,
        "noise": args.noise,
        "roughness": False if args.no_roughness else None,
        "transform": None if args.transform == "none" else args.transform,
    }


@contextmanager
def in_file_terms(runs: Runs) -> Iterator[None]:
    """Reword the model's complaints with the file's lines and names, and the command's flags."""
    try:
        yield
    except ConflictError as error:
        rows = list(error.rows)
        (first, second), (a, b) = runs.lines[rows], runs.y[rows]
        raise InputError(
            f"lines {first} and {second} have the same inputs, but {runs.output_name!r} is {a} and "
            f"{b}; if the simulator is noisy pass --noise SD or --noise fit, and otherwise remove "
            "one of them or add the input that differs to --inputs"
        ) from None
    except InputError as error:
        names = runs.input_names
        text = re.sub(r"^input column (\d+)", lambda m: repr(names[int(m[1])]), str(error))
        raise InputError(re.sub(r'^transform "log"', "--transform log", text)) from None


def require_runs(args: argparse.Namespace, runs: Runs) -> None:
    """Refuse a file with too few runs for any model."""
    if len(runs) < 2:
        raise InputError(
            f"{args.runs} holds {len(runs)} usable run{'s' * (len(runs) != 1)}, too few for a "
            "model; add runs, about ten for each input"
        )


def model_from(args: argparse.Namespace, runs: Runs) -> Posterior:
    """Fit the model to the runs."""
    require_runs(args, runs)
    with in_file_terms(runs):
        return fit(runs.x, runs.y, rng=args.seed, **model_options(args))
