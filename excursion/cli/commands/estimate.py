"""`excursion estimate`: from a table of runs to the conservative set and its report."""

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from excursion.cli import options
from excursion.cli.console import Console
from excursion.errors import InputError

if TYPE_CHECKING:
    from excursion.io.results.summary import Analysis
    from excursion.io.tables.points import Points

_EXAMPLES = """\
examples:
  excursion estimate runs.csv --output keff --below 0.95 --out result
  excursion estimate runs.xlsx --output margin --above 1.5 --inputs gap,load --bounds gap=0:2
  excursion estimate runs.csv --output keff --below 0.95 --points designs.csv --json
  excursion estimate runs.csv --output stress --below 250 \\
      --distribution 'load=normal(40,5)' 'gap=uniform(0,2)'
"""


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "estimate",
        help="find the designs that all meet a limit, and write a report",
        usage="%(prog)s RUNS --output NAME (--below T | --above T) [--out DIR] [options]",
        description="Find the largest set of designs that all meet a limit, with a probability.",
        epilog=_EXAMPLES,
    )
    options.add_threshold(parser)
    add = parser.add_argument_group("the result").add_argument
    add("--out", metavar="DIR", help="the folder for the report, the tables and the saved model")
    add("--force", action="store_true", help="replace an earlier result in that folder")
    add("--json", action="store_true", help="print the summary as JSON, and nothing else")
    add(
        "--method", choices=("auto", "ganmc"), default="auto",
        help="ganmc is the paper's bisection, and slower (default: auto)",
    )  # fmt: skip
    options.add_reading(parser)
    options.add_bounds(parser)
    options.add_distributions(parser)
    options.add_model(parser)
    parser.set_defaults(run=run)


def _settings(args: argparse.Namespace, points: "Points | None", sampled: bool) -> dict[str, Any]:
    """What the summary records of the options."""
    domain: dict[str, Any] = {"kind": "sobol" if sampled else "grid"}
    if points is not None:
        domain = {"kind": "points", "file": args.points, "sha256": points.sha256}
    elif args.distribution:
        laws = args.distribution + args.bounds
        domain = {"kind": "distributions", "distributions": laws, "correlations": args.correlation}
    chosen = ("hyperparameters", "kernel", "mean", "noise", "transform", "method")
    model = {name: getattr(args, name) for name in chosen}
    return {
        "runs": {"file": args.runs},
        "domain": domain,
        "model": model | {"roughness": not args.no_roughness and args.noise != "fit"},
        "repeat": {"command": shlex.join(["excursion", *args.argv]), "seed": args.seed},
    }


def _pictures(analysis: "Analysis") -> dict[str, bytes]:
    from excursion import plot
    from excursion.plot.style import png

    runs = analysis.runs
    return {
        "sets": png(
            plot.sets, analysis.estimate, names=runs.input_names, output=runs.output_name,
            outer=analysis.outer, ranges=analysis.ranges, crashed=runs.crashed,
        ),
        "check": png(plot.check, analysis.estimate.check, output=runs.output_name),
    }  # fmt: skip


def _print(summary: dict[str, Any], console: Console) -> None:
    from excursion.io.results import wording

    console.say("\n".join([summary["answer"], *wording.extent(summary)]))
    if summary["conservative"]["points"]:
        console.say("\n" + wording.ranges_guarantee(summary))
    if ranges := summary["safe_ranges"]:
        width = max(map(len, ranges["bounds"]))
        for name, (low, high) in ranges["bounds"].items():
            console.say(f"  {name:{width}}  {low:.15g} to {high:.15g}")
    console.say()
    if len(ranked := wording.by_importance(summary)) > 1:
        shares = ", ".join(f"{name} ({100 * index['total']:.0f} %)" for name, index in ranked[:5])
        console.say(f"The inputs that matter most: {shares}.")
    passed = summary["model_check"]["passed"]
    console.say(f"The model check {'passed' if passed else 'FAILED'}.")


def run(args: argparse.Namespace, console: Console) -> int:
    """Estimate the set, write the result and print it."""
    from excursion.cli import interpret
    from excursion.io.results import result, wording
    from excursion.io.results.summary import Analysis, as_json, summarise
    from excursion.problem.names import listing
    from excursion.sets.excursion_set import ExcursionSet

    if args.out == "":
        raise InputError("--out is empty; give the name of a folder")
    if folder := args.out and Path(args.out).expanduser():
        result.check_target(folder, args.force)
    runs = interpret.runs_from(args, console)
    names, used = runs.input_names, wording.count(len(runs), "run")
    named = f" on {listing(names, len(names))}" if args.inputs else ""  # or a notice has said so
    console.notify(f"Using {used} of {runs.output_name!r}{named}.")
    interpret.require_runs(args, runs)
    domain, points = interpret.domain_from(args, names, runs.x, console)
    gp = interpret.model_from(args, runs)
    gamma = ExcursionSet(gp, domain, below=args.below, above=args.above)
    analysis = Analysis.of(runs, gamma, args.alpha, args.method, args.seed)
    summary = summarise(analysis, _settings(args, points, domain.sampled), console.notices)
    if folder:
        result.write_result(folder, analysis, summary, _pictures(analysis), args.force)

    # Ahead of the result, so that a closed pipe cannot swallow them.
    for caution in summary["cautions"]:
        console.alert(caution)
    if args.json:
        console.say(as_json(summary))
        return 0
    _print(summary, console)
    if folder:
        console.say(
            f"The report is {folder / result.REPORT}; the designs are in points.csv beside it."
        )
    else:
        console.notify("Nothing was saved; pass --out DIR for the report and the list of designs.")
    return 0
