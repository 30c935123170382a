"""Studies of every kind of input, with crashes and noise, from Python and from the command."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import excursion as ex
from excursion.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::excursion.ExcursionWarning")

PROBLEM = """
limits = ["stress <= 1.2"]
rules = ["ribs + 4 * gap <= 8"]
[inputs]
alloy = ["steel", "cast iron"]
ribs = { kind = "integer", low = 2, high = 6 }
flow = { low = 1e-4, high = 1, log = true }
gap = [0, 1]
"""
SOLVER = """
import math, sys

def solve(alloy, ribs, flow, gap):
    if gap < 0.15:
        raise RuntimeError("no mesh")
    return {"steel": 0, "cast iron": 0.3}[alloy] + len(range(ribs)) / 5 + math.log10(flow) / 8 + gap

if __name__ == "__main__":
    print(solve(sys.argv[1], int(sys.argv[2]), *map(float, sys.argv[3:])))
"""
NOISY = "import os, random, sys; random.seed(os.path.getsize('study/journal.jsonl')); "
NOISY += "print(int(sys.argv[1]) + random.gauss(0, 0.5))"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("excursion.plot.style.png", lambda *_: b"")


@pytest.mark.slow
def test_mixed_inputs_with_a_rule_and_crashes_resume_alike_in_python_and_the_command():
    Path("p.toml").write_text(PROBLEM)
    exec(SOLVER, solver := {"__name__": "solver"})
    calls, problem = [], ex.Problem.read("p.toml")

    def simulator(design):
        calls.append(design)
        return solver["solve"](**design)

    for budget in (12, 13):
        options = {"budget": budget, "initial": 11, "size": 256, "rng": 0}
        study = ex.explore(simulator, problem, journal="journal", **options)
        words = [f"--{name}={value}" for name, value in options.items() if name != "rng"]
        assert (
            main(["explore", "--problem=p.toml", *words, "--", sys.executable, "-Sc", SOLVER]) == 0
        )
    made, table = pd.DataFrame(calls), pd.read_csv("study/runs.csv")
    assert len(made.drop_duplicates()) == len(made) == 13
    pd.testing.assert_frame_equal(table[list(made)], made, check_dtype=False, rtol=1e-9)
    np.testing.assert_allclose(table.stress, study.runs.outputs["stress"])
    assert set(made.alloy) == {"steel", "cast iron"} and made.ribs.between(2, 6).all()
    assert (made.ribs + 4 * made.gap <= 8).all()
    assert 3 < (made.flow < 1e-2).sum() < 10  # half of the decades, and 1 % of the range
    assert (table.stress.isna() == (made.gap < 0.15)).all() and table.stress.isna().any()


def test_noisy_designs_are_repeated_and_no_repeat_is_lost_on_resuming():
    problem, rng = ex.Problem({"n": ex.Integer(1, 4)}, "y <= 2.5", 0.5), np.random.default_rng(0)
    earlier, calls = {"n": [1, 2, 2, 3, 3, 4], "y": [1.2, 1.7, 2.4, 2.6, 3.3, 4.1]}, []

    def simulator(design):
        calls.append(design["n"] + rng.normal(0, 0.5))
        return calls[-1]

    options = {"initial": 4, "journal": "journal", "rng": 0}
    ex.explore(simulator, problem, runs=earlier, budget=9, **options)
    study = ex.explore(simulator, problem, runs=earlier, budget=11, **options)
    assert study.runs.y.tolist() == earlier["y"] + calls and len(calls) == 5
    again = ex.explore(pytest.fail, problem, runs=study, budget=11, **options)
    assert again.runs.y.tolist() == study.runs.y.tolist()


@pytest.mark.slow
def test_the_command_repeats_noisy_designs():
    words = ["explore", "--bounds=n=1:4", "--kind=n=integer", "--limit=y<=2.5", "--noise=0.5"]
    tables = []
    for budget in (10, 12):
        assert main([*words, f"--budget={budget}", "--", sys.executable, "-Sc", NOISY]) == 0
        tables.append(pd.read_csv("study/runs.csv"))
    assert tables[1][:10].equals(tables[0])
    assert tables[1].y.nunique() == 12 and set(tables[1].n) == {1, 2, 3, 4}
