"""The probability that a heated bar is overstressed, from 20 runs of CalculiX.

The stress is -E α ΔT, a product of lognormal inputs, so a closed form checks the answer.
Needs `ccx` on the path (Debian's calculix-ccx).
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import stats

from excursion.cli import main

HERE = Path(__file__).parent
OUT = Path("example-output/bar")
BUDGET, SIZE = (14, 2000) if "--small" in sys.argv else (20, 20_000)


def excursion(*words):
    """As if typed in a shell."""
    if status := main([str(word) for word in words]):
        sys.exit(status)


question = ["--problem", HERE / "bar.toml", "--size", SIZE]
# In bar.dat, each row holds an element, an integration point, and then the stress along the bar.
solver = ["--template", HERE / "bar.inp", "--read", "stress=bar.dat:column:3", "--", "ccx", "bar"]

# 1. One run, to see what is written and what is read.
excursion("explore", *question, "--out", OUT, "--dry-run", *solver)

# 2. The study, and its report.
excursion("explore", *question, "--out", OUT, "--budget", BUDGET, *solver)
excursion("estimate", OUT / "runs.csv", *question, "--out", OUT / "result", "--force")
failure = json.loads((OUT / "result/summary.json").read_text())["failure_probability"]

# 3. The closed form.
means = np.array([210e3, 1.2e-5, 85])
log_variances = np.log1p((np.array([8e3, 6e-7, 8]) / means) ** 2)
log_mean = np.sum(np.log(means) - log_variances / 2)
truth = stats.norm.sf(np.log(300), log_mean, np.sqrt(log_variances.sum()))
print(
    f"From {BUDGET} runs: {failure['value']:.3g} ({failure['lower']:.3g} to {failure['upper']:.3g})"
)
print(f"Closed form: {truth:.3g}")
