"""One module for each subcommand: `estimate`, `check`, `verify`, `suggest` and `explore`.

Each has `add_parser(subparsers)`, which sets the default `run` to a function of the parsed
arguments and a `Console` that returns the exit status. All are imported for `--help`, so they
import NumPy and the other layers only inside functions.
"""
