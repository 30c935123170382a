"""The best design under uncertainty, and studies that go after it, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import excursion as ex
from tests.sets.scenarios.test_design_set import NORMAL, UNIT, table


def test_the_best_design_is_on_its_target_and_says_what_drives_it():
    def outputs(a, b, u):
        return {"y": a + b + 0.1 * u, "gain": a + 2 * b - b**2 + 0.5 * u**2}

    runs = table(outputs, 22, a=(-0.2, 1.2), b=(-0.1, 1.1), u=(-4, 4))
    inputs = {"a": ex.Real(0, 1, std=0.05), "b": ex.Real(0, 1, tolerance=0.05)}
    problem = ex.Problem(
        inputs, "y <= 1.4", environment={"u": NORMAL}, max_failure=1e-3, maximize="gain"
    )
    result = ex.estimate(problem, runs, size=400)
    best = result.best
    std = np.hypot(0.05, 0.1)
    failure = NORMAL.sf((1.35 - sum(best.design.values())) / std)
    assert 0.9e-3 < failure <= best.failure_upper <= 1e-3
    assert best.failure == pytest.approx(failure, abs=3 * best.failure_std_error)

    # The objective is that of the design as drawn, averaged over the environment.
    optimum = 1.35 - std * NORMAL.isf(1e-3) + 0.25 + 0.5
    assert optimum - 0.005 < best.value < optimum < best.bound < optimum + 0.01
    assert best.probability >= 0.95 and best.binding == ("y ≤ 1.4",) and not best.is_run
    assert result.predict(best.design)["verdict"][0] in ("best", "inside")

    mode = best.limits["y ≤ 1.4"]
    assert mode.index == pytest.approx(NORMAL.isf(failure), abs=0.02)
    assert mode.point["u"] == pytest.approx(mode.index * 0.1 / std, abs=0.03)
    assert mode.point["b"] == pytest.approx(best.design["b"] + 0.05)
    lost = np.array([0.1**2 / std * mode.index, 0.05**2 / std * mode.index, 0.05])
    assert list(mode.importance) == ["u", "a", "b"]
    assert list(mode.importance.values()) == pytest.approx(lost / lost.sum(), abs=0.01)


def test_an_interior_worst_case_binds_and_the_objective_is_at_its_worst():
    def outputs(a, b, t):
        return {"y": b - 3 * (t - 0.2 - 0.5 * a) ** 2, "cost": (a - 0.4) ** 2 - b + 0.3 * t}

    runs = table(outputs, 22, a=(0, 1), b=(-0.1, 1.1), t=(0, 1))
    inputs = {"a": (0, 1), "b": ex.Real(0, 1, tolerance=0.02)}
    problem = ex.Problem(inputs, "y <= 0.5", environment={"t": (0, 1)}, minimize="cost")
    best = ex.estimate(problem, runs, size=400).best
    assert 0.475 < best.design["b"] <= 0.48 and best.failure is None
    assert best.bound <= -0.18 <= best.value < -0.175
    assert best.limits["y ≤ 0.5"].point["t"] == pytest.approx(0.2 + best.design["a"] / 2, abs=0.01)


def test_limits_that_share_one_max_failure_share_it_at_the_least_cost():
    def outputs(a, b, u, v):
        return {"p": a + 0.1 * u, "q": b + 0.1 * v}

    runs = table(outputs, 14, **UNIT, u=(-3.5, 3.5), v=(-3.5, 3.5))
    problem = ex.Problem(
        UNIT,
        ["p <= 1", "q <= 1"],
        environment={"u": NORMAL, "v": NORMAL},
        max_failure=0.01,
        maximize="9 * a + b",
    )
    best = ex.estimate(problem, runs, size=400).best
    share = np.linspace(1e-5, 0.00999, 999)
    values = 9 * (1 - 0.1 * NORMAL.isf(share)) + 1 - 0.1 * NORMAL.isf(1 - 0.99 / (1 - share))
    assert values.max() * 0.996 < best.value < values.max() <= best.bound
    assert 1 - np.prod([NORMAL.cdf((1 - x) / 0.1) for x in best.design.values()]) <= 0.01


def test_a_listed_design_is_chosen_and_else_the_limit_in_the_way_is_named():
    runs = table(lambda a: a, 8, a=(-0.2, 1.2))
    inputs = {"a": ex.Real(0, 1, tolerance=0.1)}
    designs = {"a": [0.2, 0.39, 0.41, 0.8]}
    best = ex.estimate(ex.Problem(inputs, "y <= 0.5", maximize="a"), runs, designs).best
    assert best.design == {"a": 0.39} and best.bound == 0.39

    result = ex.estimate(ex.Problem(inputs, "0.4 <= y <= 0.55", maximize="a"), runs, size=50)
    assert result.best is None and "tighten the tolerances" in result.why_no_best


def column(run):
    return {
        "stress": run["load"] / (run["width"] * run["ribs"]),
        "mass": run["width"] * (1 + run["ribs"]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 3])
def test_a_study_runs_where_the_scatter_reaches_and_ends_near_the_optimum(batch):
    load = stats.lognorm(0.1, scale=10)
    problem = ex.Problem(
        {"width": ex.Real(2, 8, tolerance=0.1), "ribs": ex.Integer(1, 3)},
        "stress <= 2",
        environment={"load": load},
        max_failure=1e-4,
        minimize="mass",
    )
    study = ex.explore(column, problem, budget=19, batch=batch, size=400, rng=0)
    best = study.result.best
    least_width = load.isf(1e-4) / 6 + 0.1
    assert best.design["ribs"] == 3 and least_width <= best.design["width"] < 1.01 * least_width
    assert study.result.check.passed and study.history[-1].value == best.value
    assert study.runs.inputs["load"].max() > load.isf(2e-4)


def test_ask_gives_distinct_scenarios_with_or_without_an_objective():
    runs = table(lambda a, u: np.sin(2 * a) + 0.05 * u, 8, a=(-0.1, 1.1), u=(-3.5, 3.5))
    for objective in ({"maximize": "a"}, {}):
        inputs = {"a": ex.Real(0, 1, tolerance=0.05)}
        problem = ex.Problem(
            inputs, "y <= 0.8", environment={"u": NORMAL}, max_failure=0.01, **objective
        )
        study = ex.Study(problem, runs, size=200)
        first, second = study.ask(2)
        assert first != second and study.pending == [first, second]
        assert first["u"] > 1.5 and np.sin(2 * first["a"]) + 0.05 * first["u"] == pytest.approx(
            0.8, abs=0.1
        )
