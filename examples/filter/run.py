"""The yield of a low-pass filter with two specifications, from 30 runs of ngspice to the report.

ngspice is quick enough here for brute force, which checks the answer. Needs `ngspice` on the path.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from excursion.cli import main

HERE, OUT = Path(__file__).parent, Path("example-output/filter")
BUDGET, SIZE, TRIALS = (11, 1000, 1000) if "--small" in sys.argv else (30, 20_000, 20_000)
PARTS = {"r1": (10e3, 100), "r2": (10e3, 100), "c1": (33e-9, 0.8e-9), "c2": (10e-9, 0.25e-9)}


def excursion(*words):
    """As if typed in a shell."""
    if status := main([str(word) for word in words]):
        sys.exit(status)


def brute_force():
    """The share of filters built from random parts that fail, in one session of ngspice."""
    deck = (HERE / "filter.cir").read_text().format(**{n: mean for n, (mean, _) in PARTS.items()})
    circuit, analysis = re.fullmatch(r"(.*\.control\n)(.*)quit.*", deck, re.S).groups()
    rng, trials = np.random.default_rng(0), []
    for _ in range(TRIALS):
        trials += [f"alter {name} = {rng.normal(*law)}\n" for name, law in PARTS.items()]
        trials += [analysis, "destroy all\n"]
    (path := OUT / "brute_force.cir").write_text(f"{circuit}{''.join(trials)}quit\n.endc\n.end\n")
    log = subprocess.run(["ngspice", "-b", path], capture_output=True, text=True, check=True).stdout
    cutoff, peak = (
        np.array(re.findall(rf"^{name} += +(\S+)", log, re.M), float) for name in ("cutoff", "peak")
    )
    assert len(cutoff) == len(peak) == TRIALS
    return np.mean((cutoff < 1030) | (peak > 0.9))


question = ["--problem", HERE / "filter.toml", "--size", SIZE]

# 1. Each run gets a folder with the circuit filled in, and ngspice's log.
study = ["--template", HERE / "filter.cir", "--budget", BUDGET, "--out", OUT]
excursion("explore", *question, *study, "--", "ngspice", "-b", "filter.cir")

# 2. The report comes from the table of runs.
excursion("estimate", OUT / "runs.csv", *question, "--out", OUT / "result", "--force")
failure = json.loads((OUT / "result/summary.json").read_text())["failure_probability"]

# 3. The check.
truth = brute_force()
error = np.sqrt(truth * (1 - truth) / TRIALS)
value, low, high = (1 - failure[key] for key in ("value", "upper", "lower"))
print(f"Yield from {BUDGET} runs: {value:.2%} ({low:.2%} to {high:.2%})")
print(f"Yield from {TRIALS:,} runs: {1 - truth:.2%} ± {error:.2%}")
