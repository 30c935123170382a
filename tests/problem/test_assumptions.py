"""No guess may enlarge the set, and each is on the result's list."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import excursion as ex

pytestmark = pytest.mark.filterwarnings("ignore::excursion.ExcursionWarning")

LIMIT = ["--limit", "y <= 1", "--size", 100]


@pytest.fixture
def runs(hypercube):
    return hypercube(24).eval("y = sin(3 * a) + b")


def test_the_terminal_the_summary_and_the_report_show_one_list(runs, tmp_path, command):
    runs.insert(0, "run", range(24))
    runs.insert(1, "ribs", np.arange(24) % 4 + 1)
    runs.to_csv(tmp_path / "runs.csv", index=False)
    done = command("estimate", tmp_path / "runs.csv", *LIMIT, "--out", tmp_path / "out")
    listed = json.loads((tmp_path / "out/summary.json").read_text())["assumptions"]
    assert {"--inputs", "--kind ribs=real"} <= {each["override"] for each in listed}
    report = (tmp_path / "out/report.html").read_text()
    for each in listed:
        assert f"Assumed: {each['statement']}" in done.err and each["reason"] in report
    assert "found no fault" in done.out and "only an audit" in done.out

    result = ex.estimate(ex.Problem(limits="y <= 1"), tmp_path / "runs.csv", size=100)
    copies = pickle.loads(pickle.dumps(result.assumptions))
    assert [each.statement for each in copies] == [each["statement"] for each in listed]


def test_what_did_not_vary_is_part_of_the_claim(runs, tmp_path, command):
    both = pd.concat([runs.assign(alloy="steel"), runs.assign(alloy="aluminium", y=runs.y + 5)])
    both.assign(load=10, host="n1").to_csv(tmp_path / "runs.csv", index=False)
    where = ["--where", "alloy=steel", "--out", tmp_path / "out"]
    assert (
        "alloy = steel, load = 10" in command("estimate", tmp_path / "runs.csv", *LIMIT, *where).out
    )

    others = {"Alloy": ["Steel", "aluminium", "steel", ""], "load [kN]": [10.0, 10, 30, 10]}
    designs = pd.DataFrame(others | {"a": 0.1, "b": 0.1, "host": "n2"})
    designs.to_csv(tmp_path / "designs.csv", index=False)
    out = command("check", tmp_path / "out", tmp_path / "designs.csv").out
    verdicts = pd.read_csv(io.StringIO(out)).verdict.tolist()
    assert verdicts == ["inside", "out of bounds", "out of bounds", "inside"]
    assert ex.load(tmp_path / "out/model.npz").contains(designs).tolist() == [1, 0, 0, 1]
    with pytest.raises(ex.InputError, match="line 2: the design changes"):
        ex.estimate(ex.Problem(limits="y <= 1"), runs.assign(alloy="steel"), designs)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("interface", ["bonded", "sliding"] * 12),
        ("operator", ["manual", "robot"] * 12),
        ("version", ["old", "new"] * 12),
        ("ID [mm]", np.arange(24) % 6 * 7 + 20),
        ("ID", np.arange(24) % 6 * 7 + 20),
        ("seed [mm]", np.arange(24) % 5 / 2),
        ("wall_h", np.arange(24) % 7 / 3),
        ("cpu_time", np.arange(24) % 7 / 3),
    ],
)
def test_a_name_alone_removes_no_column(runs, name, values):
    runs.insert(0, name, values)
    runs["y"] += pd.factorize(np.array(values), sort=True)[0] / 2
    try:
        assert name in ex.read_runs(runs, "y").inputs
    except ex.InputError as error:
        assert name in str(error) and "such as" not in str(error)


def test_records_with_no_effect_need_no_flag(runs):
    rng = np.random.default_rng(0)
    runs.insert(0, "seed", rng.integers(1e6, size=24))
    runs.insert(0, "host", rng.choice(["n1", "n2"], 24))
    runs.insert(0, "cpu_time", rng.lognormal(size=24))
    assert list(ex.read_runs(runs, "y").inputs) == ["a", "b"]


def test_no_proposal_leaves_out_a_likely_input(runs):
    order = np.random.default_rng(0).permutation(24) + 1
    bookkeeping = {"StdOrder": order, "RunOrder": range(1, 25), "PtType": order % 2, "Blocks": 1}
    table = pd.DataFrame(bookkeeping | {"Temp": runs.a, "Time": runs.b, "y": runs.y})
    with pytest.raises(ex.InputError, match=r"among 'Temp', 'Time'$"):
        ex.read_runs(table, "y")


@pytest.mark.parametrize(("name", "as_type"), [("k", "category"), ("alloy", int)])
def test_numbers_that_name_kinds_are_a_choice(runs, name, as_type):
    runs.insert(0, name, pd.Series([2024, 6061, 7075] * 8).astype(as_type))
    result = ex.estimate(ex.Problem(limits="y <= 1"), runs, size=300)
    assert set(result.to_frame()[name].astype(int)) == {2024, 6061, 7075}


@pytest.mark.parametrize("gaps", [np.geomspace(0.01, 10, 24), np.arange(24) % 8 + 1.0])
def test_the_runs_never_change_a_distribution(runs, gaps):
    table = {"gap": gaps, "u": runs.a, "y": gaps + 0.01 * runs.a}
    problem = ex.Problem({"gap": (1, 10), "u": "uniform(0, 1)"}, "y <= 7.5")
    assert ex.estimate(problem, table, size=2000).failure.value == pytest.approx(2.5 / 9, abs=0.02)


def test_an_input_over_decades_may_be_0_in_a_run(runs):
    x = np.append(0, 10 ** (5 * runs.a[1:] - 3))
    table = {"x": x, "b": runs.b, "y": np.log10(x + 1e-4) / 3 + runs.b}
    designs = {"x": np.geomspace(1e-3, 50, 400), "b": np.arange(400) % 20 / 20}
    mask = ex.estimate(ex.Problem(limits="y <= 0.3"), table, designs).safe.mask
    is_safe = np.log10(designs["x"] + 1e-4) / 3 + designs["b"] <= 0.3
    assert is_safe[mask].all() and mask[is_safe].mean() > 0.5


@pytest.mark.parametrize("word", ["Needs reevaluation", "Dirty", "Veraltet"])
def test_an_unknown_status_on_every_row_is_put_to_the_user(runs, word):
    with pytest.raises(ex.InputError, match="may mark a run that failed"):
        ex.read_runs(runs.assign(status=word), "y")


def test_a_run_that_lacks_one_output_is_not_said_to_be_left_out(runs):
    runs["z"] = (runs.a - runs.b).mask(runs.index == 3)
    notices = " ".join(ex.read_runs(runs, ["y", "z"]).notices)
    assert "Only some outputs" in notices and "Left out" not in notices


def test_suggested_rows_are_pending_and_other_blanks_are_crashes(runs, tmp_path, command):
    path = tmp_path / "runs.csv"
    runs.to_csv(path, index=False)
    first = command("suggest", path, *LIMIT, "-n", 3, "--append").out.splitlines()[1:]
    assert len(ex.read_runs(path, "y").crashed) == 0
    second = command("suggest", path, *LIMIT, "-n", 2, "--append").out.splitlines()[1:]
    assert not set(first) & set(second)

    with path.open("a") as file:
        file.write("0.5,0.5,\n0.6,0.6,pending\n")
    assert ex.read_runs(path, "y").crashed.tolist() == [[0.5, 0.5]]
    # A result in the second batch shows that the first is over.
    path.write_text(path.read_text().replace(second[0], second[0] + "1.0"))
    assert len(ex.read_runs(path, "y").crashed) == 1 + 3
