from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import excursion as ex

pytestmark = pytest.mark.filterwarnings("ignore::excursion.ExcursionWarning")

# A disc that holds 0.8 % of the square, so that no initial run is safe.
PROBLEM = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 0.0025", minimize="a + b")
OPTIMUM = 1.3 - 0.05 * 2**0.5


def distance(design):
    return (design["a"] - 0.7) ** 2 + (design["b"] - 0.6) ** 2


def explore(simulator=distance, **options):
    return ex.explore(simulator, PROBLEM, size=400, rng=0, **options)


def assert_is_near_the_optimum(best, gap):
    assert best.is_run and distance(best.design) <= 0.0025
    assert best.bound <= OPTIMUM <= best.value <= OPTIMUM * (1 + gap)


def test_a_study_with_no_safe_run_closes_in_and_ends_on_its_best_design():
    study = explore(budget=40, tolerance=0.002)
    assert study.stopped == "tolerance" and study.runs.y[:10].min() > 0.0025
    assert_is_near_the_optimum(study.result.best, 0.002)
    lines = ex.plot.history(study, figure=Figure()).lines
    assert [line.get_ydata()[-1] for line in lines] == [
        study.result.best.value,
        study.result.best.bound,
    ]


@pytest.mark.slow
def test_runs_go_out_as_others_end_and_crashes_are_avoided():
    def simulator(design):
        return distance(design) if design["b"] > 0.25 else None

    with ThreadPoolExecutor(3) as pool:
        study = explore(simulator, budget=22, executor=pool)
    assert len(study.runs.all_lines) == 22 and len(study.errors) <= 5
    assert_is_near_the_optimum(study.result.best, 0.01)


@pytest.mark.slow
def test_a_resumed_study_goes_on_as_it_would_have(tmp_path):
    calls = iter(range(13))

    def interrupted(design):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return distance(design)

    with pytest.raises(KeyboardInterrupt):
        explore(interrupted, budget=15, journal=tmp_path / "j")
    resumed = explore(budget=15, journal=tmp_path / "j")
    assert np.array_equal(resumed.runs.x, explore(budget=15).runs.x)


def test_a_batch_from_a_table_begins_with_the_best_design(hypercube):
    table = hypercube(15).assign(y=distance)
    study = ex.Study(PROBLEM, table, size=400)
    designs = study.ask(4)
    assert designs[0] == study.result.best.design
    more = study.ask(2)
    assert len({tuple(design.values()) for design in designs + more}) == 6
