"""A study keeps every output, and limits may come and go."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import excursion as ex

INPUTS = {"a": (0, 1), "b": (0, 1)}
STORED = Path(__file__).with_name("journal_with_outputs.jsonl")


def simulator(design):
    return {"y": design["a"] + design["b"], "mass": 2 * design["a"], "note": "fine"}


def study(limits, journal):
    return ex.Study(ex.Problem(INPUTS, limits), size=100, journal=journal)


def tell(study, n, simulator=simulator):
    for a, b in np.random.default_rng(len(study.runs.all_lines)).random((n, 2)):
        study.tell({"a": a, "b": b}, simulator({"a": a, "b": b}))
    return study


def test_limits_are_added_changed_and_removed(tmp_path):
    stages = ["y <= 1", "mass <= 1", ["mass <= 1", "y >= 0.5"], "y <= 2"]
    for count, limits in enumerate(stages, 1):
        runs = tell(study(limits, tmp_path / "j"), 2).runs
        every = {**runs.outputs, **runs.other_outputs}
        assert len(runs) == 2 * count and set(every) == {"y", "mass"}
        assert every["mass"] == pytest.approx(2 * runs.inputs["a"])
        assert every["y"] == pytest.approx(runs.x.sum(axis=1))
    other = ex.Study(ex.Problem(INPUTS, "mass <= 1"), runs, size=100).runs
    assert other.y == pytest.approx(2 * runs.inputs["a"])


@pytest.mark.parametrize(("old", "new"), [("y", "mass"), ("mass", "y"), ("y", "y2")])
def test_an_output_that_was_not_kept_is_never_read_under_another_name(tmp_path, old, new):
    tell(study(f"{old} <= 1", tmp_path / "j"), 2, lambda design: design["a"])
    before = (tmp_path / "j").read_text()
    with pytest.raises(ex.InputError, match=f"outputs '{old}'.* has no '{new}'"):
        study(f"{new} <= 1", tmp_path / "j")
    assert (tmp_path / "j").read_text() == before


def test_results_without_names_keep_the_order_that_they_began_with(tmp_path):
    for limits in (["y <= 1", "mass <= 1"], ["mass <= 1", "y <= 1"], ["mass <= 1"]):
        runs = tell(study(limits, tmp_path / "j"), 1, lambda design: (1.0, 2.0)).runs
    assert runs.y.tolist() == [2, 2, 2]


def test_a_run_has_failed_only_if_it_lacks_an_output_with_a_limit(tmp_path):
    results = iter(
        [{"y": 1, "mass": 2}, {"y": 1, "mass": None}, {"y": 1}, {"y": np.nan, "mass": 2}]
    )
    tell(study("y <= 1", tmp_path / "j"), 4, lambda _: next(results))
    assert study("y <= 1", tmp_path / "j").runs.finished.tolist() == [True, True, True, False]
    assert study("mass <= 1", tmp_path / "j").runs.finished.tolist() == [True, False, False, True]


def test_a_stored_journal_with_further_outputs_a_new_label_and_a_retry_opens(tmp_path):
    journal = shutil.copy(STORED, tmp_path)
    problem = ex.Problem(INPUTS, ["mass <= 1", "y <= 1"])
    runs = ex.Study(problem, size=100, journal=journal, label="second").runs
    assert runs.outputs["y"].tolist() == [0.75, 1.0, 0.5]
    assert runs.outputs["mass"].tolist() == [0.5, 1.5, 0.25]


def test_a_histogram_is_the_same_distribution_on_resuming(tmp_path, recwarn):
    from scipy import stats

    for _ in range(2):
        histogram = stats.rv_histogram(([1, 2, 1], [0, 1, 2, 3]), density=False)
        problem = ex.Problem({"a": histogram}, "y <= 1")
        ex.Study(problem, size=64, journal=tmp_path / "j").tell({"a": 1.0}, 1.0)
    assert not recwarn and json.loads((tmp_path / "j").read_text().splitlines()[2])["run"] == 1
