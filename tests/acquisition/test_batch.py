import numpy as np
import pytest
from scipy import stats
from scipy.spatial import distance

import excursion as ex
from excursion.acquisition.criteria import CRITERIA

SQUARE = ex.grid([(0, 1)] * 2, 25)
X = ex.suggest(SQUARE, 8, rng=0)


def question(domain=SQUARE, x=X, scale=1.0, below=1.0):
    y = np.sin(4 * x[:, 0] / scale) + x[:, 1] / scale
    return ex.ExcursionSet(ex.condition(x, y, ex.Matern52(0.5 * scale)), domain, below=below)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_batch_spreads_out_and_repeats_under_its_seed(criterion):
    batch = ex.suggest(question(), 4, criterion, rng=3)
    assert distance.pdist(batch).min() > 0.1
    assert distance.cdist(batch, X).min() > 0
    assert (distance.cdist(batch, SQUARE.points).min(axis=1) == 0).all()
    assert (batch == ex.suggest(question(), 4, criterion, rng=3)).all()


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("keyword", ["pending", "failed"])
def test_unfinished_runs_are_kept_clear_of(criterion, keyword):
    first = ex.suggest(question(), 1, criterion, rng=0)
    second = ex.suggest(question(), 1, criterion, rng=0, **{keyword: first})
    assert np.linalg.norm(first - second) > 0.1


def test_units_do_not_matter():
    large = question(ex.Domain(SQUARE.points * 1e6), X * 1e6, 1e6)
    np.testing.assert_allclose(ex.suggest(large, 3, rng=0) / 1e6, ex.suggest(question(), 3, rng=0))


@pytest.mark.parametrize("criterion", CRITERIA)
def test_with_no_doubt_left_the_runs_are_still_new(criterion):
    batch = ex.suggest(question(below=1e9), 3, criterion, rng=0)
    assert distance.pdist(np.vstack([X, batch])).min() > 0


def test_a_run_rounded_by_a_file_is_not_repeated():
    domain = ex.grid([(0, 1)] * 2, 4)
    excursion_set = question(domain, domain.points[:13].round(6))
    assert {*map(tuple, ex.suggest(excursion_set, 3, rng=0))} == {*map(tuple, domain.points[13:])}
    with pytest.raises(ex.InputError, match="only 3 of the domain's points"):
        ex.suggest(excursion_set, 4, rng=0)


def test_a_start_is_a_latin_hypercube_and_can_be_continued():
    domain = ex.grid([(0, 1), (100, 300)], 200)
    start = ex.suggest(domain, 10, rng=0)
    strata = np.sort((start - [0, 100]) / [1, 200], axis=0) - (np.arange(10)[:, None] + 0.5) / 10
    assert np.abs(strata).max() < 0.056
    assert (ex.suggest(domain, 6, pending=start[:4], rng=0) == start[4:]).all()


def test_a_start_on_skewed_inputs_reaches_both_tails():
    domain = ex.from_distributions([stats.lognorm(1), stats.norm()], 5000, rng=0)
    scores = np.log(ex.suggest(domain, 10, rng=0)[:, 0])
    assert scores.min() < -2 < 2 < scores.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"n": 10**6}, "limit"),
        ({"criterion": "ei"}, "choose from 'sur'"),
        ({"pending": [[1, 2, 3]]}, "pending has shape"),
        ({"failed": [[1, np.nan]]}, r"failed\[0, 1\] is NaN"),
        ({"gamma": [(0, 1)]}, "give an ExcursionSet"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ex.InputError, match=message):
        ex.suggest(**{"gamma": question()} | options)


@pytest.mark.slow
def test_a_very_large_batch_is_spread_over_the_doubt_without_looking_ahead(monkeypatch):
    from excursion.acquisition.scores import Scores

    plan, planned = Scores.plan, []
    monkeypatch.setattr(Scores, "plan", lambda self, run: planned.append(run) or plan(self, run))
    domain = ex.grid([(0, 1)] * 2, 100)
    x = ex.suggest(domain, 8, rng=0)
    gp = ex.condition(x, np.sin(4 * x[:, 0]) + x[:, 1], ex.Matern52(0.8))
    excursion_set = ex.ExcursionSet(gp, domain, below=1)
    first = ex.suggest(excursion_set, 1900, rng=0)
    more = ex.suggest(excursion_set, 20, pending=first, rng=0)
    assert len(planned) < 100
    assert len(np.unique(np.vstack([x, first, more]), axis=0)) == 1928
    doubtful = [
        np.mean(abs(p - 0.5) < 0.49)
        for p in (excursion_set.coverage_at(first), excursion_set.coverage)
    ]
    assert doubtful[0] > 2 * doubtful[1]
