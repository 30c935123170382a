"""What the first release offered and wrote still works."""

import argparse
import inspect
import json
import os
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import excursion as ex
from excursion.cli import _parser, main

HERE = Path(__file__).parent
QUESTION = ["estimate", "runs.csv", "--output", "y"]


def stored(name):
    return json.loads((HERE / name).read_text())


SURFACE = stored("surface.json")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command, in a copy of the fixtures."""
    monkeypatch.chdir(shutil.copytree(HERE, tmp_path / "copy"))

    def run(*words, status=0):
        assert main(words) == status
        return capsys.readouterr()

    return run


def assert_callable_as_before(item, old):
    """Old parameters keep their names, order and positions, and new ones are optional."""
    now = inspect.signature(item).parameters
    assert [name for name in now if name in old] == old
    positional = [name for name, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional[: len(old)] == old[: len(positional)]
    assert all(p.default is not p.empty for name, p in now.items() if name not in old)


def assert_keys_kept(old, new, where="the file"):
    """Every key is still there, with a value of the same type."""
    numbers = {type(old), type(new)} == {int, float}
    assert type(new) is type(old) or numbers, where
    if isinstance(old, dict):
        assert not old.keys() - new.keys(), where
        for key in old:
            assert_keys_kept(old[key], new[key], key)
    elif isinstance(old, list):
        for pair in zip(old, new, strict=False):
            assert_keys_kept(*pair, where)


@pytest.mark.parametrize("path", SURFACE["names"])
def test_a_documented_name_keeps_its_path_parameters_and_members(path):
    module, _, name = path.rpartition(".")
    item, old = getattr(import_module(module), name), SURFACE["names"][path]
    if name in SURFACE["top"]:
        assert getattr(ex, name) is item
    if old["parameters"]:
        assert_callable_as_before(item, old["parameters"])
    assert not old["members"].keys() - {*dir(item), *getattr(item, "__dataclass_fields__", ())}
    for member, parameters in old["members"].items():
        if parameters:
            assert_callable_as_before(getattr(item, member), parameters)


def test_the_top_level_names():
    assert set(SURFACE["top"]) <= set(ex.__all__)
    assert all(callable(getattr(ex, name)) for name in ex.__all__)


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_the_flags(command):
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    assert set(SURFACE["flags"][command]) <= set(commands.choices[command]._option_string_actions)


def test_the_summary_keeps_its_keys(run):
    old = stored("result/summary.json")
    new = json.loads(run(*QUESTION, "--below", "1", "--size", "144", "--json").out)
    assert_keys_kept(old, new)
    same = ("format", "format_version", "output", "inputs", "side", "threshold", "runs", "domain")
    for key in same:
        assert new[key] == old[key] or new[key].items() >= old[key].items()


def test_the_probability_of_failure_keeps_its_keys(run, known_kernel):
    laws = ["--distribution", "x1=normal(0.5,0.1)", "x2=uniform(0.2,0.8)"]
    options = ["--above", "0.2", "--size", "256", "--correlation", "x1,x2=0.3", "--json"]
    old, new = stored("failure.json"), json.loads(run(*QUESTION, *laws, *options).out)
    assert_keys_kept(old, new)
    assert new["failure_probability"]["value"] == pytest.approx(1 - new["volume"]["value"])
    assert new["domain"]["distributions"] == old["domain"]["distributions"]
    assert new["domain"]["correlations"] == old["domain"]["correlations"]


def test_the_old_folder_gives_the_same_verdicts(run):
    old = stored("check.json")
    new = json.loads(run("check", "result", "designs.csv", "--json", status=1).out)
    assert_keys_kept(old, new)
    assert new["model_check_passed"] == old["model_check_passed"]
    for before, now in zip(old["designs"], new["designs"], strict=True):
        assert now.pop("coverage") == pytest.approx(before.pop("coverage"), abs=1e-7)
        assert now.items() >= before.items()
    table = run("check", "result", "designs.csv", status=1).out
    assert table.splitlines()[0] == "x1,x2,verdict,coverage,on_domain"


def test_the_old_model_gives_the_same_sets():
    safe, old = ex.load(HERE / "result/model.npz"), stored("result/summary.json")
    table = np.genfromtxt(HERE / "result/points.csv", delimiter=",", names=True)
    gamma = safe.excursion_set
    np.testing.assert_allclose(gamma.coverage, table["coverage"], atol=1e-7)
    np.testing.assert_array_equal(safe.mask, table["conservative"])
    np.testing.assert_array_equal(gamma.vorobev_expectation().mask, table["vorobev"])
    assert safe.probability == old["conservative"]["probability"]
    for again, name in ((gamma.conservative(rng=0), "conservative"), (gamma.outer(rng=0), "outer")):
        np.testing.assert_array_equal(again.mask, table[name])
        error = np.hypot(again.std_error, old[name]["std_error"])
        assert again.probability == pytest.approx(old[name]["probability"], abs=4 * error)


def test_the_old_posterior_predicts_the_same():
    old = SURFACE["posterior"]
    now = ex.load(HERE / "posterior.npz").predict(old["points"])
    np.testing.assert_allclose([now.mean, now.std], [old["mean"], old["std"]], rtol=1e-6)


def test_the_old_journal_is_read_without_a_run(tmp_path):
    journal = shutil.copy(HERE / "study/journal.jsonl", tmp_path)
    table = np.loadtxt(HERE / "study/runs.csv", delimiter=",", skiprows=1)
    study = ex.explore(
        pytest.fail, ex.grid([(0, 1), (-1, 0)], 20), below=0, budget=7, journal=journal,
        model=lambda x, y, rng: ex.condition(x, y, ex.Matern52(1.0)), rng=0,
    )  # fmt: skip
    np.testing.assert_array_equal(np.column_stack([study.x, study.y]), table)
    runs = ex.Study(ex.Problem({"a": (0, 1), "b": (-1, 0)}, "y <= 0"), journal=journal).runs
    np.testing.assert_array_equal(np.column_stack([runs.x, runs.y]), table)


@pytest.mark.skipif(os.name != "posix", reason="its journal names python3")
def test_the_old_study_resumes(run, monkeypatch, known_kernel):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    options = ["--below", "0", "--size", "400", "--initial", "6", "--budget", "8"]
    said = run("explore", "--bounds", "a=0:1", "b=-1:0", *options, "--", "python3", "solve.py")
    assert "Resuming after the 7 runs" in said.err
    for name in ("study/journal.jsonl", "study/runs.csv"):
        *kept, _ = Path(name).read_text().splitlines()
        assert kept == (HERE / name).read_text().splitlines()
    runs = ex.read_runs("study/runs.csv", "y", "a,b")
    np.testing.assert_allclose(runs.y, runs.x @ [1, 2], atol=1e-12)
