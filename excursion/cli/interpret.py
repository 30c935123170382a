"""From the command's words to a problem, its runs and its options. It loads NumPy."""

import argparse
import re
from collections.abc import Collection, Sequence
from typing import Any

from excursion._core.names import find_column
from excursion.cli.console import Console
from excursion.cli.options import FORMAT_OPTIONS
from excursion.errors import InputError
from excursion.gp.kernels import FAMILIES
from excursion.io.tables.points import read_points
from excursion.io.tables.runs import load_runs
from excursion.problem.limits import Inequality, Limit
from excursion.problem.numbers import NUMBER, read_number
from excursion.problem.problem import Problem
from excursion.problem.runs import Points, Runs
from excursion.problem.space import Space
from excursion.problem.toml import variable_of_type
from excursion.problem.variables import Choice, Range, as_variable


def _pairs(items: Sequence[str], flag: str, form: str) -> list[tuple[str, str]]:
    """Split NAME=VALUE items."""
    pairs = [(item.rpartition("=")[0].strip(), item.rpartition("=")[2]) for item in items]
    for item, (name, _) in zip(items, pairs, strict=True):
        if not name:
            raise InputError(f"{flag} {item!r} names nothing; write {form}")
    return pairs


def _range(name: str, text: str) -> Range | Choice:
    where = f"--bounds {name}={text}"
    # A comma between digits alone may be a decimal mark, and is refused as no number.
    if ":" not in text and re.search(r"[^\d\s.,eEdD+−-]", text):
        return Choice([level.strip() for level in text.split(",")])
    ends = [read_number(end, f"{where} is not NAME=LOW:HIGH") for end in text.split(":", 1)]
    if ends[0] > ends[-1]:
        raise InputError(f"{where} runs downward; were the ends swapped?")
    return Range(ends[0], ends[-1])


def _declared(args: argparse.Namespace) -> list[tuple[str, Any]]:
    """What --bounds and --distribution say of each input, in the order in which it was typed."""
    ranges = [(n, _range(n, text)) for n, text in _pairs(args.bounds, "--bounds", "NAME=LOW:HIGH")]
    laws = _pairs(args.distribution, "--distribution", "'NAME=normal(mean,sd)'")
    places = [
        [item in (word, word.partition("=")[2]) for word in args.argv].index(True)
        for item in args.bounds + args.distribution
    ]
    return [pair for _, pair in sorted(zip(places, ranges + laws, strict=True), key=lambda p: p[0])]


def _noise(text: str) -> float | str:
    """A standard deviation, or else "fit" or a column's name."""
    return read_number(text, "--noise") if re.fullmatch(NUMBER, text.strip()) else text


def _question(args: argparse.Namespace) -> Problem:
    """The limits and the noise of the flags, on top of any problem's file."""
    file = None if args.problem is None else Problem.read(args.problem)
    limits: list[Any] = [*(file.limits if file else ()), *args.limit]
    if (args.output is None) != (args.below is None and args.above is None):
        raise InputError("--output goes with --below or --above; or write --limit 'NAME <= T'")
    if args.output is not None:
        inequality = Inequality(args.below, 1) if args.above is None else Inequality(args.above, -1)
        limits.append(Limit(args.output, (inequality,)))
    if not limits:
        raise InputError("there is no limit; give --limit 'NAME <= T', or --problem FILE")
    outputs = Problem(limits=limits).outputs
    noise = dict.fromkeys(outputs) | dict(file.noise if file else {})
    for name, _, text in (item.rpartition("=") for item in args.noise):
        chosen = [outputs[find_column(name, outputs, "the outputs")]] if name else outputs
        noise |= dict.fromkeys(chosen, _noise(text))
    inputs, correlation = (file.inputs, file.correlation) if file else (None, None)
    rules, crashes = (
        [*(file.rules if file else ()), *args.rule],
        args.crashes or (file and file.crashes),
    )
    return Problem(
        inputs, limits, noise, rules=rules, crashes=str(crashes or "auto"), correlation=correlation
    )


def _complete(
    args: argparse.Namespace, question: Problem, inputs: Sequence[str], outputs: Sequence[str]
) -> Problem:
    """The `question` under the names `inputs` and `outputs`, with what the flags say of each."""
    kinds: dict[str, Any] = dict.fromkeys(inputs)
    for source in (question.inputs.items(), _declared(args)):
        given: dict[str, Any] = {}
        for spelling, kind in source:
            if (name := inputs[find_column(spelling, inputs, "the inputs")]) in given:
                raise InputError(
                    f"--bounds and --distribution give {name!r} twice; keep one, or use truncnormal"
                )
            given[name] = kind
        kinds |= given
    for spelling, word in _pairs(args.kind, "--kind", "NAME=integer"):
        name = inputs[find_column(spelling, inputs, "the inputs")]
        if isinstance(kind := as_variable(kinds[name]), Range):
            kinds[name] = variable_of_type(word, kind.low, kind.high)
        elif not (word == "choice" and isinstance(kind, Choice)):
            raise InputError(f"--kind {name}={word} does not fit its law or its levels; drop one")
    pairs = _pairs(args.correlation, "--correlation", "A,B=0.5")
    if len(dict(pairs)) < len(pairs):
        raise InputError("--correlation gives a pair again; keep one")
    correlation: dict[Any, float] = {
        **question.correlation,
        **{p: read_number(r, "--correlation") for p, r in pairs},
    }
    renamed = dict(zip(question.outputs, outputs, strict=True))
    limits = [Limit(renamed[limit.output], limit.inequalities) for limit in question.limits]
    noise = {renamed[name]: value for name, value in question.noise.items()}
    return Problem(
        kinds,
        limits,
        noise,
        rules=question.rules,
        crashes=question.crashes,
        correlation=correlation,
    )


def problem_from(args: argparse.Namespace) -> Problem:
    """The problem when there are no runs yet to name the inputs."""
    question = _question(args)
    if not (names := list(question.inputs or dict(_declared(args)))):
        raise InputError(
            "name each input, with --bounds NAME=LOW:HIGH, --distribution 'NAME=normal(mean,sd)' "
            "or --problem FILE"
        )
    return _complete(args, question, names, question.outputs)


def problem_and_runs(args: argparse.Namespace, console: Console) -> tuple[Problem, Runs]:
    """Read the runs, of which there may be none. The problem takes the file's names."""
    question = _question(args)
    choices = question.choices + [n for n, kind in _declared(args) if isinstance(kind, Choice)]
    choices += [n for n, word in _pairs(args.kind, "--kind", "NAME=integer") if word == "choice"]
    runs = load_runs(
        args.runs, question.outputs, args.inputs or list(question.inputs) or args.inputs,
        choices=choices, errors=question.error_columns, where=args.where,
        output_file=args.output_file, failed=args.failed, real=args.real,
        **{name: getattr(args, name) for name in FORMAT_OPTIONS},
    )  # fmt: skip
    for notice in runs.notices:
        console.notify(notice)
    return _complete(args, question, list(runs.inputs), list(runs.outputs)), runs


def read_designs(
    args: argparse.Namespace,
    file: str,
    inputs: Sequence[str],
    choices: Collection[str],
    console: Console,
) -> Points:
    """Read a table of designs, and say what was skipped."""
    given = {name: getattr(args, name) for name in FORMAT_OPTIONS}
    if hasattr(args, "runs"):  # where the runs' header and sheet are says nothing of this file
        given |= {"header": None, "sheet": None, "separator": None}
    points = read_points(file, inputs, choices=choices, **given)
    for notice in points.notices:
        console.notify(notice)
    return points


def points_from(
    args: argparse.Namespace,
    file: str | None,
    problem: Problem,
    runs: Runs | None,
    console: Console,
) -> Points | None:
    choices = problem.choices + (runs.choices if runs is not None else [])
    return (
        None if file is None else read_designs(args, file, list(problem.inputs), choices, console)
    )


def wishes(args: argparse.Namespace, space: Space) -> dict[str, Any]:
    """The keywords of `safe_ranges`."""

    def value(name: str, text: str, flag: str) -> list[Any]:
        if isinstance(space.variables[find_column(name, space.names, "the inputs")], Choice):
            return text.split(",")
        return [read_number(end, f"{flag} {name}") for end in text.split(":")]

    return {
        key: {name: value(name, text, flag) for name, text in _pairs(items, flag, "NAME=VALUE")}
        or None
        for key, flag, items in (
            ("fixed", "--fix", args.fix),
            ("nominal", "--nominal", args.nominal),
        )
    }


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that `estimate` and `Study` share."""
    model = {
        "hyperparameters": args.hyperparameters,
        "kernel": {family.__name__.lower(): family for family in FAMILIES}.get(args.kernel),
        "mean": args.mean,
        "roughness": False if args.no_roughness else None,
        "transform": None if args.transform == "none" else args.transform,
    }
    return {"alpha": args.alpha, "rng": args.seed, "size": args.size, "model": model}
