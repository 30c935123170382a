"""`excursion explore`: the whole loop around an external program."""

import argparse
import shlex
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from excursion.cli import designing, options
from excursion.cli.console import Console
from excursion.errors import InputError

if TYPE_CHECKING:
    from excursion.design.command import Command
    from excursion.design.journal import Journal
    from excursion.design.outcome import Exploration

JOURNAL, RUNS, HISTORY = "journal.jsonl", "runs.csv", "history.png"

_EXAMPLES = """\
examples:
  excursion explore --bounds gap=0:2 load=10:50 --below 250 --budget 40 -- ./solve {gap} {load}
  excursion explore --distribution 'load=normal(40,5)' 'gap=uniform(0,2)' --below 250 \\
      --budget 60 --jobs 4 --timeout 3600 --out study -- python model.py --gap={gap} --load={load}

Each {NAME} becomes that input's value; with none, the values are appended in order. The program
prints its result alone on its last line. Repeat the command to resume, or to raise the budget.
"""


def _seconds(text: str) -> float:
    if (value := options.number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number of seconds")
    return value


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "explore",
        help="run a program where it tells the most, until the budget is spent",
        usage="%(prog)s --bounds A=LOW:HIGH ... (--below T | --above T) [options] -- COMMAND ...",
        description="Run a simulator again and again, each time where it tells the most.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("command", nargs="+", metavar="COMMAND", help="a program and its arguments")
    options.add_threshold(parser)
    add, count = parser.add_argument_group("the study").add_argument, designing.count
    add("--budget", type=count, default=30, metavar="N", help="the most runs in all (default: 30)")
    add("--initial", type=count, metavar="N", help="space-filling runs first (default: 10 or more)")
    add("--jobs", type=count, default=1, metavar="N", help="runs at a time (default: 1)")
    add("--timeout", type=_seconds, metavar="SECONDS", help="kill a run that takes longer")
    add(
        "--tolerance", type=options.number, metavar="SHARE",
        help="stop once the volume in doubt is under this share of the smaller side's",
    )  # fmt: skip
    add("--output", default="y", metavar="NAME", help="what to call the result (default: y)")
    add("--out", default="study", metavar="DIR", help="the folder for the runs (default: study)")
    designing.add_choice(parser, points=False)
    parser.set_defaults(run=run)


@contextmanager
def _workers(command: "Command", jobs: int) -> Iterator[Any]:
    """Threads that wait on the runs, none of which outlives an interruption or a SIGTERM."""
    from concurrent.futures import ThreadPoolExecutor

    on_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if on_main else None
    with ThreadPoolExecutor(jobs) as pool:
        try:
            yield pool
        finally:
            command.stop()
            if before is not None:
                signal.signal(signal.SIGTERM, before)


def _write_runs(path: Path, journal: "Journal", names: Sequence[str], output: str) -> None:
    import numpy as np

    from excursion.io.results.csv_text import write_table

    if runs := sorted(journal.runs, key=lambda run: run.number):
        table = np.array([(*run.x, run.y) for run in runs], float)  # a failed run's y is NaN
        with path.open("w", encoding="utf-8") as file:
            write_table(file.write, [*names, output], table, {})


def _conclude(study: "Exploration", args: argparse.Namespace, console: Console) -> None:
    from excursion.io.results.wording import rounded

    gamma = study.excursion_set
    for finding in gamma.check().findings:
        console.alert(f"The model check FAILED. {finding}")
    volume = gamma.volume(args.alpha, rng=args.seed)
    numbers = [volume.value, volume.lower, volume.upper]
    limit = f"≥ {args.above:g}" if args.below is None else f"≤ {args.below:g}"
    subject = f"The share of the domain where {args.output} {limit}"
    if args.distribution:
        numbers = [1 - volume.value, 1 - volume.upper, 1 - volume.lower]
        subject = f"The probability of failure, that {args.output} {limit} does not hold,"
    value, low, high = map(float, map(rounded, numbers, ("nearest", "down", "up")))
    console.say(
        f"{subject} is about {value:g} ({100 * args.alpha:g} % interval {low:g} to {high:g})."
    )


def _estimate_command(args: argparse.Namespace, runs: Path, names: Sequence[str]) -> str:
    words = [
        "excursion",
        "estimate",
        str(runs),
        "--output",
        args.output,
        "--inputs",
        ",".join(names),
    ]
    defaults = argparse.ArgumentParser()
    options.add_model(defaults)
    usual = vars(defaults.parse_args([])) | {
        "below": None,
        "above": None,
        "alpha": 0.95,
        "size": None,
    }
    for name, default in usual.items():
        if (value := getattr(args, name)) != default:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    for name in ("bounds", "distribution", "correlation"):
        if items := getattr(args, name):
            words += [f"--{name}", *items]
    return shlex.join([*words, "--out", str(runs.parent / "result")])


def run(args: argparse.Namespace, console: Console) -> int:
    """Run the study, or what is left of it, and print what it found."""
    import numpy as np

    from excursion.cli import interpret
    from excursion.design.command import Command
    from excursion.design.exploration import explore
    from excursion.design.journal import Journal
    from excursion.gp.fitting import fit
    from excursion.io.results.wording import count

    names, folder = designing.declared_inputs(args), Path(args.out).expanduser()
    if args.output in names:
        raise InputError(f"{args.output!r} is an input; call the result otherwise with --output")
    domain, _ = interpret.domain_from(args, names, np.empty((0, len(names))), console)
    for name, (low, high) in zip(names, domain.bounds, strict=True):
        if low == high:
            raise InputError(f"{name!r} does not vary; give it a range, or put it in the command")
    command = Command(args.command, names, args.timeout)
    if not (folder / JOURNAL).exists() and any((folder / n).exists() for n in (RUNS, HISTORY)):
        raise InputError(f"{folder} has a {RUNS} or {HISTORY} of its own; give another --out")
    journal = Journal(
        folder / JOURNAL, len(names), f"{', '.join(names)}: {shlex.join(args.command)}"
    )
    if journal.runs:
        console.notify(f"Resuming after the {count(len(journal.runs), 'run')} in {folder}.")
    try:
        with _workers(command, args.jobs) as pool:
            study = explore(
                command, domain, below=args.below, above=args.above, initial=args.initial,
                budget=args.budget, batch=args.jobs, criterion=args.criterion, alpha=args.alpha,
                tolerance=args.tolerance, model=partial(fit, **interpret.model_options(args)),
                journal=journal, executor=pool, rng=args.seed,
            )  # fmt: skip
    finally:
        _write_runs(folder / RUNS, journal, names, args.output)

    made = count(len(journal.runs), "run")
    console.say(f"Stopped by the {study.stopped} after {made}, listed in {folder / RUNS}.")
    _conclude(study, args, console)

    from excursion.plot.history import history
    from excursion.plot.style import png

    (folder / HISTORY).write_bytes(png(history, study))
    console.say("For the conservative set and its report:")
    console.say("  " + _estimate_command(args, folder / RUNS, names))
    return 0
