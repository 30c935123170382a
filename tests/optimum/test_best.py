"""The best design, against optima that are known exactly."""

import json

import numpy as np
import pandas as pd
import pytest

import excursion as ex
from excursion.optimum.best import RISK_SHARE

BOX = {"a": (1, 4), "b": (1, 4)}
LIMITS = ["stress <= 2", "heat <= 9"]
OPTIMUM = 4 * 3**0.5  # of a + 2 b, where a b = 6


@pytest.fixture(scope="module")
def table(hypercube):
    x = 1 + 3 * hypercube(20)
    return x.assign(stress=12 / (x.a * x.b), heat=x.a + np.sin(x.b), mass=x.a + 2 * x.b)


def estimate(table, inputs=BOX, limits=LIMITS, points=None, **goal):
    problem = ex.Problem(inputs, limits, **goal)
    return ex.estimate(problem, table, points, size=None if points is not None else 100)


@pytest.fixture(scope="module")
def result(table):
    return estimate(table, minimize="mass")


def test_it_is_safe_rounded_and_between_the_listed_designs(result):
    best = result.best
    a, b = best.design.values()
    assert 12 / (a * b) <= 2 and best.bound <= OPTIMUM <= a + 2 * b < 1.005 * OPTIMUM
    assert best.value == best.outputs["mass"] == pytest.approx(a + 2 * b, rel=1e-3)
    assert (round(a, 4), round(b, 4)) == (a, b) and not best.is_run
    assert best.binding == ("stress ≤ 2",)
    assert 0 <= best.margins["stress ≤ 2"] < 0.02 < best.margins["heat ≤ 9"]
    coverage = result.excursion_set.coverage_at(best.design)[0]
    assert 1 - 0.05 * RISK_SHARE <= best.probability <= coverage + 1e-12


def test_predictions_are_the_models_quantiles(result):
    designs = [{"a": 3.5, "b": 3.5}, {"a": 1.2, "b": 1.2}, {"a": 9, "b": 3}, result.best.design]
    found = result.predict(designs)
    assert found["verdict"][:3].tolist() == ["inside", "outside", "out of bounds"]
    assert found["verdict"][3] in ("best", "inside")
    assert found["stress_lower"][0] < 12 / 3.5**2 < found["stress_upper"][0]
    draws = result.models["heat"].sample(designs[:2], 4000, rng=0)
    assert (draws < found["heat_upper"][:2]).mean() == pytest.approx(0.975, abs=0.01)


@pytest.mark.slow
def test_the_command_leads_with_it_and_check_agrees(result, table, command, tmp_path):
    table.to_csv(tmp_path / "runs.csv", index=False)
    flags = ["--bounds", "a=1:4", "b=1:4", "--size=100", *(f"--limit={each}" for each in LIMITS)]
    said = command(
        "estimate", tmp_path / "runs.csv", *flags, "--minimize=mass", "--out", tmp_path / "r"
    )
    summary = json.loads((tmp_path / "r/summary.json").read_text())
    assert summary["best"]["design"] == result.best.design
    assert said.out.startswith(f"The best certified design is a = {result.best.design['a']:g}")
    points = pd.read_csv(tmp_path / "r/points.csv")
    assert list(points)[-3:] == ["mass", "mass_lower", "mass_upper"]

    pd.DataFrame([result.best.design]).to_csv(tmp_path / "best.csv", index=False)
    said = command("check", tmp_path / "r", tmp_path / "best.csv", "--json")
    (checked,) = json.loads(said.out)["designs"]
    assert said.status == 0
    for name, column in result.predict(result.best.design).items():
        assert checked[name] == pytest.approx(column[0])


def test_a_formula_is_maximised_under_the_rules(table):
    best = estimate(table, limits=LIMITS[0], maximize="-a - 2 * b", rules="a <= b").best
    a, b = best.design.values()
    assert a <= b and a * b >= 6 and best.value == -a - 2 * b
    assert best.bound >= -3 * 6**0.5 >= best.value > -3.02 * 6**0.5


@pytest.mark.slow
def test_an_equation_is_kept(table):
    a, b = estimate(
        table, limits=LIMITS[0], minimize="b", rules="a + b == 5.5"
    ).best.design.values()
    assert a + b == pytest.approx(5.5, abs=1e-12) and 1.5 <= b < 1.52


@pytest.mark.slow
def test_integers_and_levels_are_searched(hypercube):
    x = hypercube(45, "tnm")
    runs = pd.DataFrame(
        {"t": 1 + 3 * x.t, "n": (1 + 8 * x.n).astype(int), "m": (3 * x.m).astype(int)}
    )
    runs["stress"] = 30 / (runs.t * runs.n**0.5 * np.array([1, 2, 1.5])[runs.m])
    runs["m"] = np.array(["iron", "steel", "brass"])[runs.m]
    inputs = {"t": (1, 4), "n": ex.Integer(1, 8), "m": ["iron", "steel", "brass"]}
    best = estimate(runs, inputs, "stress <= 3", minimize="t + 0.25 * n").best
    assert (best.design["n"], best.design["m"]) == (5, "steel")
    assert best.bound <= 5**0.5 + 1.25 <= best.value < 5**0.5 + 1.3


def test_among_listed_designs_it_is_one_of_them(table, hypercube):
    points = 1 + 3 * hypercube(200, seed=1)
    best = estimate(table, limits=LIMITS[0], points=points, minimize="mass").best
    safe = points[points.a * points.b >= 6]
    assert best.design == safe.loc[(safe.a + 2 * safe.b).idxmin()].to_dict()


def test_with_none_the_limit_in_the_way_is_named(table):
    result = estimate(table, limits=["stress <= 20", "heat <= -1"], minimize="a")
    assert result.best is None and "in the way is heat ≤ -1" in result.why_no_best


@pytest.mark.parametrize(
    ("columns", "objective", "inputs", "outputs"),
    [
        (["a", "b", "stress", "mass"], "Mass", "ab", ("stress", "Mass")),
        (["a", "b", "mass", "stress"], "mass", "ab", ("stress", "mass")),
        (["a", "b", "stress"], "a", "ab", ("stress",)),
        (["a", "b", "stress"], "a * b", "ab", ("stress",)),
        (["a", "b", "stress"], "stress", "ab", ("stress",)),
    ],
)
def test_the_table_says_whether_the_objective_is_an_output(
    table, columns, objective, inputs, outputs
):
    problem = ex.Problem(limits="stress <= 2", minimize=objective)
    resolved = ex.Study(problem, table[columns], size=100)._resolved.problem
    assert ("".join(resolved.inputs), resolved.outputs) == (inputs, outputs)


def test_a_column_that_may_be_either_is_asked_about(table):
    with pytest.raises(ex.InputError, match="an input or an output"):
        ex.Study(ex.Problem(limits="stress <= 2", minimize="b"), table[["a", "b", "stress"]])


@pytest.mark.parametrize(
    ("inputs", "goal", "message"),
    [
        (BOX, {"minimize": "a", "maximize": "b"}, "one objective"),
        (BOX, {"minimize": ["a", "b"]}, "not one output"),
        (BOX, {"minimize": "a * mass"}, "inputs alone"),
        ({"a": "normal(0,1)"}, {"minimize": "a"}, "no design to choose"),
        ({"a": (0, 1), "m": ["x", "z"]}, {"minimize": "a * m"}, "not numbers"),
    ],
)
def test_a_bad_objective_is_refused(inputs, goal, message):
    with pytest.raises(ex.InputError, match=message):
        ex.Study(ex.Problem(inputs, "y <= 1", **goal), size=100)


def test_a_problems_file_takes_it(tmp_path):
    (tmp_path / "p.toml").write_text('limits = "y <= 1"\nmaximize = "gain"\ninputs = ["a"]')
    assert ex.Problem.read(tmp_path / "p.toml").outputs == ("y", "gain")


def test_a_run_that_showed_the_right_flag_is_certified(table):
    flagged = table.assign(holds=(table.stress <= 2).astype(int))
    best = estimate(flagged, limits="holds == 1", minimize="mass").best
    assert best.is_run and best.value == flagged.mass[flagged.holds == 1].min()
