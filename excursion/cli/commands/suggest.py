"""`excursion suggest`: from a table of runs to the rows to run next."""

import argparse
import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from excursion.cli import designing, options
from excursion.cli.console import Console

if TYPE_CHECKING:
    from excursion.problem.runs import Layout

_START = 10  # runs for each input, the usual rule for a first design

_EXAMPLES = """\
examples:
  excursion suggest runs.csv --problem bracket.toml -n 4
  excursion suggest runs.csv --output keff --below 0.95 -n 4
  excursion suggest runs.csv --output keff --below 0.95 -n 4 --no-header >> runs.csv
  excursion suggest runs.csv --output keff --below 0.95 -n 20 --bounds gap=0:2 load=10:50

The last gives a space-filling start if runs.csv has no runs yet, or does not exist.
"""


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "suggest",
        help="choose the designs to run next",
        usage="%(prog)s RUNS (--limit TEXT ... | --problem FILE) [-n N] [options]",
        description="Print the designs to run next, in the columns and format of RUNS.",
        epilog=_EXAMPLES,
    )
    options.add_question(parser, "the output's column, for --below or --above")
    add = parser.add_argument_group("the result").add_argument
    add(
        "-n",
        type=designing.count,
        help="how many designs (default: 1, or 10 for each input at the start)",
    )
    add("--pending", metavar="FILE", help="designs that are running and have no result yet")
    add("--no-header", action="store_true", help="print the rows alone, to append to RUNS")
    options.add_reading(parser)
    designing.add_choice(parser, points=True)
    parser.set_defaults(run=run)


def _table(designs: list[dict[str, Any]], layout: "Layout", header: bool) -> str:
    """The designs as rows of the user's file, with its other columns left to be filled in."""
    from excursion.io.results.csv_text import as_text

    separator, text = layout.separator or ",", io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    if header:
        writer.writerow(map(as_text, layout.columns))
    blank = "nan" if separator == " " else ""  # between blanks, an empty cell would vanish
    for design in designs:
        cells = dict(layout.constants) | {
            name: as_text(v) if isinstance(v, str) else f"{v:.15g}".replace(".", layout.decimal)
            for name, v in design.items()
        }
        writer.writerow(cells.get(name, blank) for name in layout.columns)
    return text.getvalue().removesuffix("\n")


def _is_new(args: argparse.Namespace) -> bool:
    """Whether the file of runs has yet to be written, and the options name the inputs."""
    path = Path(args.runs).expanduser()
    blank = not path.exists() or (path.is_file() and not path.stat().st_size)
    return args.runs != "-" and blank and bool(args.bounds or args.distribution or args.problem)


def run(args: argparse.Namespace, console: Console) -> int:
    """Choose the designs and print them."""
    from excursion.api.exploration import Study
    from excursion.cli import interpret

    if _is_new(args):
        problem, runs = interpret.problem_from(args), None
    else:
        problem, runs = interpret.problem_and_runs(args, console)
    pending, points = (
        interpret.points_from(args, file, problem, runs, console)
        for file in (args.pending, args.points)
    )
    study, n = Study(problem, runs, points, criterion=args.criterion, **interpret.settings(args)), 1
    for notice in study.setting.notices + (study.fitted.notices if study.judge() else ()):
        console.notify(notice)
    if study.judge() is None:
        state = "runs that are too few or too alike for a model" if runs else "no runs yet"
        console.notify(f"{args.runs} has {state}, so these designs fill the space.")
        n = min(_START * len(problem.inputs), len(study.domain))
    designs = study.ask(args.n or n, pending=pending and pending.columns)
    console.say(_table(designs, study.runs.layout, not args.no_header))
    return 0
