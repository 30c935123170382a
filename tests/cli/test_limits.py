"""The commands with several limits, and their agreement with Python."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import excursion as ex
from excursion.cli import main
from excursion.execution.program.command import Command
from excursion.execution.program.output_reader import OutputReader

LIMITS = ["stress <= 1.2", "0.2 <= pitch <= 0.8"]
FLAGS = [word for limit in LIMITS for word in ("--limit", limit)]
BOUNDS = ["--bounds", "gap=0:1", "load=0:2"]
PYTHON = [sys.executable, "-S", "-c"]

X = pd.DataFrame(ex.sobol([(0, 1), (0, 2)], 16, rng=0).points, columns=["gap", "load"])
RUNS = X.assign(pitch=X.gap - 0.1 * X.load**2, stress=np.sin(X.gap) + 0.5 * X.load)


def exactly(path):
    """A table's numbers to the last digit, which pandas may round."""
    return pd.DataFrame(np.genfromtxt(path, delimiter=",", names=True))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RUNS.to_csv("runs.csv", index=False)
    Path("p.toml").write_text(f"limits = {LIMITS}\n[inputs]\ngap = [0, 1]\nload = [0, 2]\n")

    def run(*words, status=0):
        assert main(words) == status
        return capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_command_gives_pythons_answer_and_check_reads_it(run):
    out = run("estimate", "runs.csv", *FLAGS, "--size=144", "--seed=3", "--out=result").out
    result = ex.estimate(ex.Problem(limits=LIMITS), RUNS, size=144, rng=3)
    table = exactly("result/points.csv")
    summary = json.loads(Path("result/summary.json").read_text())
    assert result.safe.mask.any()
    np.testing.assert_array_equal(table.coverage, result.excursion_set.coverage)
    np.testing.assert_array_equal(table.conservative, result.safe.mask)
    np.testing.assert_array_equal(table.outer, result.outer.mask)
    assert summary["conservative"]["probability"] == result.safe.probability
    assert (summary["inputs"], list(summary["outputs"])) == (["gap", "load"], ["stress", "pitch"])
    assert "Which limit binds where" in out

    Path("designs.csv").write_text("load,gap\n0.5,0.5\n1.7,0.8\n0.5,0.1\n0.2,0.92\n9,0.5\n")
    verdicts = pd.read_csv(io.StringIO(run("check", "result", "designs.csv", status=1).out))
    assert list(verdicts.verdict) == ["inside", *["outside"] * 3, "out of bounds"]
    assert list(verdicts.binding[1:4]) == ["stress <= 1.2", "pitch >= 0.2", "pitch <= 0.8"]

    summary["statement"] = summary["statement"].replace("0.8", "0.9")
    Path("result/summary.json").write_text(json.dumps(summary))
    assert "not of the same result" in run("check", "result", "designs.csv", status=2).err


@pytest.mark.slow
def test_the_command_suggests_what_python_does(run):
    out = run("suggest", "runs.csv", "--problem=p.toml", "-n2", "--size=144", "--seed=3").out
    table = pd.read_csv(io.StringIO(out))
    designs = ex.Study(ex.Problem.read("p.toml"), RUNS, size=144, rng=3).ask(2)
    assert list(table) == list(RUNS) and table[["pitch", "stress"]].isna().all(axis=None)
    np.testing.assert_allclose(table[["gap", "load"]], pd.DataFrame(designs), rtol=1e-14)


@pytest.mark.slow
def test_a_file_and_flags_ask_the_same_question(run):
    mixed = ["--limit", LIMITS[0], "--limit=pitch >= 0.2", "--output=pitch", "--below=0.8"]
    questions = (
        ["--problem=p.toml"],
        [*FLAGS, *BOUNDS],
        [*mixed, *BOUNDS],
        [*FLAGS[:2], "--inputs=gap,load", *BOUNDS],
    )
    *same, other = (
        run("suggest", "runs.csv", *words, "-n4", "--size=400").out for words in questions
    )
    assert len(set(same)) == 1 and other not in same


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "no limit"),
        (["--limit=stress = 1"], "'stress <= 250'"),
        (["--limit=stres <= 1"], "did you mean 'stress'"),
        (["--below=1"], "--output goes with"),
        (["--problem=none.toml"], "none.toml: cannot read"),
        ([*FLAGS, "--inputs=gap,pitch"], "pitch"),
        ([*FLAGS, "--bounds", "pitch=0:1"], "'pitch' is not among the inputs"),
        ([*FLAGS, "--noise=mass=1"], "'mass' is not among the outputs"),
    ],
)
def test_mistakes_are_named(run, words, message):
    assert message in run("estimate", "runs.csv", *words, status=2).err


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("pitch=0.5 stress=1D0", {"pitch": 0.5, "stress": 1}),
        ("pitch: 0.5, max stress = 1;", {"pitch": 0.5, "max stress": 1}),
        ('{"pitch": 0.5, "stress": 1}', {"pitch": 0.5, "stress": 1}),
        ("1, 0.5", {"pitch": 1, "stress": 0.5}),
        ("1\t0.5", {"pitch": 1, "stress": 0.5}),
    ],
)
def test_a_programs_last_line_is_read(line, result):
    assert (
        Command(
            [*PYTHON, f"print('log'); print({line!r})"], OutputReader(["a"], list(result)), None
        )({"a": 1})
        == result
    )


@pytest.mark.parametrize(
    "printed",
    ["'pitch=%r stress=%r' % (g, g + w)", "json.dumps(dict(pitch=g, stress=g + w))", "g + w, g"],
    ids=["pairs", "json", "numbers"],
)
@pytest.mark.slow
def test_explore_runs_a_program_with_several_outputs(run, printed):
    code = f"import sys, json; g, w = map(float, sys.argv[1:]); print({printed})"
    options = ["--problem=p.toml", "--size=100", "--initial=5", "--budget=6"]
    out = run("explore", *options, "--", *PYTHON, code).out
    table = exactly("study/runs.csv")
    study = ex.explore(
        lambda d: {"stress": d["gap"] + d["load"], "pitch": d["gap"]}, ex.Problem.read("p.toml"),
        size=100, initial=5, budget=6, rng=0,
    )  # fmt: skip
    assert table.to_dict("list") == {
        name: column.tolist()
        for name, column in {**study.runs.inputs, **study.runs.outputs}.items()
    }
    assert "--problem p.toml" in out.splitlines()[-1]


def test_explore_stops_at_a_program_that_prints_too_few_outputs(run):
    err = run("explore", "--problem=p.toml", "--size=100", "--", *PYTHON, "print(1)", status=2).err
    assert "'stress', 'pitch'" in err
    assert len(Path("study/journal.jsonl").read_text().splitlines()) == 1
