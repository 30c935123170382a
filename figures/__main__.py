"""Redraw the paper's figures, and print what they show."""

import argparse
import warnings
from importlib import import_module
from pathlib import Path

import matplotlib

import excursion as ex
from figures.measuring import SETTINGS

SCRIPTS = {
    path.stem.removeprefix("figure"): path.stem for path in Path(__file__).parent.glob("figure*.py")
}

parser = argparse.ArgumentParser(prog="python -m figures", description=__doc__)
parser.add_argument("numbers", nargs="*", metavar="N", help="the figures to draw (default: all)")
parser.add_argument("--setting", choices=SETTINGS, default="quick")
parser.add_argument("--out", type=Path, default=Path(__file__).parent, metavar="DIR")
arguments = parser.parse_args()
if unknown := set(arguments.numbers) - set(SCRIPTS):
    parser.error(f"there is no figure {unknown.pop()}; choose from {', '.join(sorted(SCRIPTS))}")

matplotlib.use("agg")
# Estimates here run to a fixed budget on purpose.
warnings.filterwarnings("ignore", "the budget ended", ex.ExcursionWarning)
arguments.out.mkdir(parents=True, exist_ok=True)
for number in arguments.numbers or sorted(SCRIPTS):
    print(f"Figure {number}", flush=True)
    import_module(f"figures.{SCRIPTS[number]}").draw(SETTINGS[arguments.setting], arguments.out)
