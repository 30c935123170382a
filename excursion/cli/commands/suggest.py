"""`excursion suggest`: from a table of runs to the rows to run next."""

import argparse
import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from excursion.cli import designing, options
from excursion.cli.console import Console

if TYPE_CHECKING:
    from excursion._inputs import Array
    from excursion.io.tables.runs import Layout

_EXAMPLES = """\
examples:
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
        usage="%(prog)s RUNS --output NAME (--below T | --above T) [-n N] [options]",
        description="Print the designs to run next, in the columns and format of RUNS.",
        epilog=_EXAMPLES,
    )
    options.add_threshold(parser)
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


def _table(designs: "Array", names: Sequence[str], layout: "Layout", header: bool) -> str:
    """The designs as rows of the user's file, with its other columns left to be filled in."""
    from excursion.io.results.csv_text import as_text

    separator, text = layout.separator or ",", io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    if header:
        writer.writerow(map(as_text, layout.columns))
    blank = "nan" if separator == " " else ""  # between blanks, an empty cell would vanish
    for design in designs.tolist():
        cells = dict(zip(names, design, strict=True))
        writer.writerow(
            f"{cells[name]:.15g}".replace(".", layout.decimal) if name in cells else blank
            for name in layout.columns
        )
    return text.getvalue().removesuffix("\n")


def _is_new(args: argparse.Namespace) -> bool:
    """Whether the file of runs has yet to be written, and the options name the inputs."""
    path = Path(args.runs).expanduser()
    blank = not path.exists() or (path.is_file() and not path.stat().st_size)
    return args.runs != "-" and blank and bool(args.bounds or args.distribution)


def run(args: argparse.Namespace, console: Console) -> int:
    """Choose the designs and print them."""
    import numpy as np

    from excursion.cli import interpret
    from excursion.design.suggestion import bears_a_model, suggest
    from excursion.io.tables.runs import Layout
    from excursion.sets.excursion_set import ExcursionSet

    names: Sequence[str]
    if _is_new(args):
        names = designing.declared_inputs(args)
        runs, layout = None, Layout((*names, args.output), ",", ".", None)
        x = failed = np.empty((0, len(names)))
    else:
        runs = interpret.runs_from(args, console)
        names, layout, x, failed = runs.input_names, runs.layout, runs.x, runs.crashed
    pending = x[:0]
    if args.pending is not None:
        listed = argparse.Namespace(**vars(args) | {"points": args.pending})
        pending = interpret.points_from(listed, names, console).x
    domain, _ = interpret.domain_from(args, names, np.vstack([x, failed]), console)

    if runs is not None and bears_a_model(runs.x, runs.y):
        gp = interpret.model_from(args, runs)
        gamma = ExcursionSet(gp, domain, below=args.below, above=args.above)
        designs = suggest(
            gamma, args.n or 1, args.criterion, pending=pending, failed=failed, alpha=args.alpha,
            rng=args.seed,
        )  # fmt: skip
    else:
        state = "runs that are too few or too alike for a model" if len(x) else "no runs yet"
        console.notify(f"{args.runs} has {state}, so these designs fill the space.")
        n, taken = args.n or min(10 * len(names), len(domain)), np.vstack([x, pending])
        designs = suggest(domain, n, pending=taken, failed=failed, rng=args.seed)
    console.say(_table(designs, names, layout, not args.no_header))
    return 0
