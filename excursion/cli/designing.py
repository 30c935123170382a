"""What `suggest` and `explore` share."""

import argparse

from excursion.cli import options


def count(text: str) -> int:
    """A whole number from 1 up."""
    return options.whole_from(1, text)


def add_choice(parser: argparse.ArgumentParser, *, points: bool) -> None:
    """--criterion, and the options of the designs to choose among and of the model."""
    parser.add_argument_group("the choice of runs").add_argument(
        "--criterion", choices=("sur", "vorobev", "conservative", "u", "eff"), default="sur",
        help="sur sharpens the whole boundary, conservative enlarges the safe set (default: sur)",
    )  # fmt: skip
    options.add_bounds(parser, points=points)
    options.add_distributions(parser)
    options.add_model(parser)
