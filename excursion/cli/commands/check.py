"""`excursion check`: which of these designs are inside a saved estimate?"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from excursion.cli import options
from excursion.cli.console import Console

if TYPE_CHECKING:
    from excursion.sets.membership import Membership

_EXAMPLES = """\
examples:
  excursion check result designs.csv
  excursion check result designs.xlsx --sheet proposals > verdicts.csv

exit status:
  0 all are inside   1 some are not   2 bad input   3 all are, but the model check failed
"""


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "check",
        help="say which designs are inside a saved estimate",
        usage="%(prog)s DIR POINTS [options]",
        description="Print, as CSV, whether each design is inside the conservative set.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("folder", metavar="DIR", help="what excursion estimate --out wrote")
    parser.add_argument("points", metavar="POINTS", help="a table of designs; - reads a pipe")
    parser.add_argument("--json", action="store_true", help="print JSON in place of CSV")
    parser.add_argument("--seed", type=options.whole, default=0, metavar="N", help="default: 0")
    options.add_format(parser)
    parser.set_defaults(run=run)


def _explain(verdicts: "Membership", summary: dict[str, Any], console: Console) -> None:
    from excursion.report.wording import confidence, count, statement, the_limits

    designs = count(len(verdicts.inside), "design")
    console.notify(
        f"Inside the set where {statement(summary)}: {verdicts.inside.sum():,} of {designs}."
    )
    if new := int((verdicts.inside & ~verdicts.on_domain).sum()):
        console.notify(
            f"Of those, {new:,} {'is' if new == 1 else 'are'} off the estimate's domain, where its "
            "guarantee does not reach. Tested afresh, all such designs together meet "
            f"{the_limits(summary)} with {confidence(summary)} probability."
        )
    if beyond := int((~verdicts.in_bounds).sum()):
        console.notify(
            f"Out of the estimate's bounds or rules, and so not inside whatever the coverage: "
            f"{count(beyond, 'design')}. Check the units, or estimate again with wider --bounds."
        )
    for caution in summary["cautions"]:
        console.alert(caution)


def run(args: argparse.Namespace, console: Console) -> int:
    """Judge the designs and print a row for each."""
    import numpy as np

    from excursion.cli.interpret import read_designs
    from excursion.io.csv_text import write_table
    from excursion.io.storage.result_folder import read_result
    from excursion.io.storage.summary import as_json
    from excursion.problem.space import Space
    from excursion.report.wording import plain
    from excursion.sets.membership import judge

    estimate, summary = read_result(Path(args.folder).expanduser())
    names = summary["inputs"]
    gamma = estimate.excursion_set
    space = gamma.space or Space.of(names)
    points = read_designs(args, args.points, names, space.choices, console)
    verdicts = judge(estimate, space.encode(points.columns, "the designs"), rng=args.seed)
    _explain(verdicts, summary, console)
    columns = {
        "verdict": np.array(["out of bounds", "outside", "inside"], dtype=object)[
            verdicts.in_bounds.astype(int) + verdicts.inside
        ],
        "coverage": verdicts.coverage,
        "on_domain": verdicts.on_domain,
    }
    if len(gamma.limits) > 1:
        columns["binding"] = np.array([*map(plain, gamma.limits)], object)[verdicts.binding]
    passed = estimate.check.passed
    if args.json:
        table = {
            "line": points.lines,
            "point": np.array([*points.columns.values()], object).T,
            **columns,
        }
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        report = {"inputs": names, "model_check_passed": passed, "cautions": summary["cautions"]}
        designs = [dict(zip(table, row, strict=True)) for row in rows]
        console.say(as_json(report | {"designs": designs}))
    else:
        write_table(lambda text: console.say(text.removesuffix("\n")), points.columns, columns)
    return 1 if not verdicts.inside.all() else 0 if passed else 3
