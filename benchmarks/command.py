"""The whole command, from its start to the written report, in a new process."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import CASES, header, in_matmuls, row, timed

PLANE = [CASES / "plane_matern52.csv", "--limit", "y <= 1", "--bounds", "x1=0:1", "x2=0:1"]
BRACKET = [CASES / "bracket.csv", "--problem", CASES / "bracket.toml"]


def seconds(words, cold=False):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "excursion", "estimate", *words, "--out", f"{folder}/out"]
        settings = os.environ | ({"NUMBA_CACHE_DIR": f"{folder}/cache"} if cold else {})
        return timed(subprocess.run, command, check=True, capture_output=True, env=settings)[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the real simulator runs")
    data = parser.parse_args().data
    jobs = {"The plane, 15 runs": PLANE, "The bracket, two limits and crashes": BRACKET}
    if data:
        jobs["Coastal flooding, 200 runs"] = [
            data / "coastal_flooding.csv",
            "--limit",
            "Area <= 1.9e6",
        ]
    compileall.compile_dir(CASES.parent / "excursion", quiet=1)  # as an installer does
    header("estimate --out", "Time")
    for name, words in jobs.items():
        row(name, in_matmuls(np.median([seconds(words) for _ in range(3)])))
    row("The plane, with nothing compiled", in_matmuls(seconds(PLANE, cold=True)))


if __name__ == "__main__":
    main()
