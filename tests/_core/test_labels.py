"""Wherever an argument carries labels, they are honoured or refused, never ignored."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import excursion as ex

NAMES = ["gap", "load"]
BOX = {"gap": (0, 1), "load": (0, 2)}
X = pd.DataFrame(ex.sobol(BOX, 16, rng=0).points, columns=NAMES)
Y = (3 * X.gap - X.load).rename("stress")
KERNEL = ex.Matern52([2, 3], 4)
GP = ex.condition(X, Y, KERNEL)
GAMMA = ex.ExcursionSet(GP, ex.grid(BOX, 12), below=0.3)

POINTS = np.array([[0.9, 0.1], [0.1, 0.9], [0.2, 1.5]])
SWAPPED = pd.DataFrame(POINTS, columns=NAMES)[["load", "gap"]]
FORMS = {
    "frame": SWAPPED,
    "more columns": SWAPPED.assign(note="text"),
    "mapping": SWAPPED.to_dict("list"),
    "records": SWAPPED.to_dict("records"),
    "structured": SWAPPED.to_records(index=False),
}


@pytest.fixture(scope="module")
def calls():
    safe = GAMMA.conservative(rng=0)
    return {
        "predict": lambda points: GP.predict(points).mean,
        "quantile": lambda points: GP.quantile(points, 0.9),
        "covariance": GP.covariance,
        "sample": lambda points: GP.sample(points, 2, rng=0),
        "coverage_at": GAMMA.coverage_at,
        "contains": safe.contains,
        "quantile.contains": GAMMA.quantile(0.5).contains,
        "ranges.contains": safe.safe_ranges(rng=0).contains,
    }


@pytest.mark.parametrize("form", FORMS)
def test_points_are_matched_by_their_labels(calls, form):
    for name, call in calls.items():
        np.testing.assert_array_equal(call(FORMS[form]), call(POINTS), name)
        assert not np.array_equal(call(POINTS[:, ::-1]), call(POINTS)), name


def test_points_that_lack_an_input_are_refused(calls):
    for call in calls.values():
        with pytest.raises(ex.InputError, match="'gap' is not among the labels"):
            call(SWAPPED.rename(columns={"gap": "span"}))


def test_a_fit_predicts_at_swapped_columns():
    gp = ex.fit(X, Y, rng=0)
    assert gp.name == "stress"
    for design in (SWAPPED[:1], SWAPPED.iloc[0], {"load": 0.1, "gap": 0.9}):
        assert gp.predict(design).mean == pytest.approx([2.6], abs=0.05)


def test_labels_that_meet_a_model_without_names_are_told():
    gp = ex.condition(X.to_numpy(), Y.to_numpy(), KERNEL)
    with pytest.warns(ex.ExcursionWarning, match="'load', 'gap'.* in this order"):
        gp.predict(SWAPPED)
    with pytest.warns(ex.ExcursionWarning, match="labels of the domain"):
        ex.ExcursionSet(gp, ex.Domain(SWAPPED), below=1)


def test_a_repeated_label_is_refused():
    with pytest.raises(ex.InputError, match="repeats a name"):
        GP.predict(pd.DataFrame([[1, 2, 3]], columns=["gap", "load", "gap"]))


@pytest.mark.parametrize(
    "make",
    [
        lambda box: ex.grid(box, {"gap": 3, "load": 5}),
        lambda box: ex.grid(pd.DataFrame(box), 4),
        lambda box: ex.grid(pd.DataFrame(box).T, 4),
        lambda box: ex.sobol(box, 32, rng=0),
        lambda box: ex.Domain(SWAPPED, [1, 2, 3], bounds=box),
        lambda box: ex.Domain(SWAPPED, bounds=BOX),
        lambda box: ex.from_distributions({k: stats.uniform(*box[k]) for k in box}, 32, rng=0),
    ],
)
def test_a_domain_takes_the_models_order(make):
    domain = make({"load": (0, 2), "gap": (0, 1)})
    excursion_set = ex.ExcursionSet(GP, domain, below=0.3)
    np.testing.assert_array_equal(excursion_set.domain.points, domain.points[:, ::-1])
    np.testing.assert_allclose(excursion_set.domain.weights, domain.weights)
    np.testing.assert_allclose(excursion_set.domain.bounds, [(0, 1), (0, 2)], atol=0.1)


def test_a_table_of_ends_for_two_inputs_is_not_read_sideways():
    ends = pd.DataFrame({"gap": [0, 1], "load": [10, 50]}).agg(["min", "max"])
    for table in (ends, ends.T):
        assert ex.grid(table, 2).bounds.tolist() == [[0, 1], [10, 50]]


def test_a_grids_counts_are_matched_by_name():
    points = ex.grid(BOX, {"load": 5, "gap": 3}).points
    assert [len(set(column)) for column in points.T] == [3, 5]


def test_a_correlation_is_matched_by_name():
    matrix = np.array([[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]])
    frame = pd.DataFrame(matrix, list("abc"), list("abc")).loc[list("bca"), list("cab")]
    laws = dict.fromkeys("abc", stats.norm())
    named, plain = (ex.from_distributions(laws, 16, correlation=c, rng=0) for c in (frame, matrix))
    np.testing.assert_array_equal(named.points, plain.points)


def test_sets_from_runs_in_different_orders_are_never_mixed_up():
    other = ex.condition(X[["load", "gap"]], X.load.rename("mass"), ex.Matern52(2))
    with pytest.raises(ex.InputError, match="different orders"):
        GAMMA & ex.ExcursionSet(other, GAMMA.domain, below=1)
    square = ex.grid([(0, 1)] * 2, 5)
    with pytest.raises(ex.InputError, match="different orders"):
        ex.ExcursionSet(GP, square, below=1) & ex.ExcursionSet(other, square, below=1)


@pytest.mark.parametrize("keyword", ["pending", "failed"])
@pytest.mark.parametrize("subject", [GAMMA, GAMMA.domain], ids=["set", "domain"])
def test_suggest_matches_other_runs_by_name(subject, keyword):
    first = ex.suggest(subject, 2, rng=0)
    frame = pd.DataFrame(first[:, ::-1], columns=["load", "gap"])
    named, plain, wrong = (
        ex.suggest(subject, 2, rng=0, **{keyword: runs}) for runs in (frame, first, first[:, ::-1])
    )
    np.testing.assert_array_equal(named, plain)
    assert not np.array_equal(named, wrong)


@pytest.mark.parametrize("wrap", [dict, pd.Series])
def test_length_scales_are_matched_by_name(wrap):
    gp = ex.condition(X, Y, ex.Matern52(wrap({"load": 3, "gap": 2}), 4))
    np.testing.assert_array_equal(gp.predict(POINTS).std, GP.predict(POINTS).std)
    with pytest.raises(ex.InputError, match="'gap' is not among"):
        ex.condition(X, Y, ex.Matern52(wrap({"load": 3, "span": 2})))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("scaled", [False, True])
def test_scikit_learns_feature_names_are_kept(scaled):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    model = GaussianProcessRegressor(optimizer=None)
    model = (make_pipeline(StandardScaler(), model) if scaled else model).fit(X, Y)
    mean = ex.from_model(model).predict(SWAPPED).mean
    np.testing.assert_allclose(mean, model.predict(SWAPPED[NAMES]), atol=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda y: ex.fit(X, y),
        lambda y: ex.condition(X, y, KERNEL),
        lambda y: ex.condition(X, y.to_frame(), KERNEL),
        lambda y: ex.condition(X, {"stress": y}, KERNEL),
        lambda y: ex.condition(dict(X.items()), y, KERNEL),
        lambda y: ex.condition(X, Y, KERNEL, noise=y.abs()),
        lambda y: ex.Domain(X, y.abs()),
        lambda y: GP.predict({"gap": X.gap, "load": y}),
        lambda y: ex.estimate(ex.Problem(limits="stress <= 1"), {**X, "stress": y}),
        lambda y: ex.explore(pytest.fail, GAMMA.domain, below=1, runs=(X, y)),
    ],
    ids=["fit", "y", "frame", "dict", "x dict", "noise", "weights", "points", "runs", "explore"],
)
def test_rows_in_another_order_are_refused(call):
    with pytest.raises(ex.InputError, match="labelled differently"):
        call(Y.sort_values())


def test_rows_that_agree_may_be_in_any_order():
    x = X.sort_values("gap")
    for y in (Y.loc[x.index], Y.loc[x.index].to_numpy()):
        mean = ex.condition(x, y, KERNEL).predict(POINTS).mean
        np.testing.assert_allclose(mean, GP.predict(POINTS).mean)


def test_labels_outlive_saving(tmp_path):
    ex.save(GP, tmp_path / "gp.npz")
    ex.save(GAMMA.conservative(rng=0), tmp_path / "safe.npz")
    gp, safe = ex.load(tmp_path / "gp.npz"), ex.load(tmp_path / "safe.npz")
    np.testing.assert_allclose(gp.predict(SWAPPED).mean, GP.predict(POINTS).mean)
    assert safe.contains(SWAPPED[:2]).tolist() == [False, True]
    assert safe.excursion_set.limits == ("stress ≤ 0.3",)


def test_a_picture_takes_its_names_from_the_runs():
    ax = ex.plot.sets(GAMMA.conservative(rng=0), figure=Figure())
    assert [ax.get_xlabel(), ax.get_ylabel()] == NAMES


def test_explore_matches_earlier_runs_by_name():
    study = ex.explore(
        pytest.fail, GAMMA.domain, below=0.3, runs=(X[["load", "gap"]], Y), budget=16,
        model=lambda x, y, rng: ex.condition(x, y, KERNEL),
    )  # fmt: skip
    np.testing.assert_array_equal(study.x, X)
    np.testing.assert_allclose(study.excursion_set.coverage_at(SWAPPED), GAMMA.coverage_at(POINTS))


@pytest.mark.parametrize("result", [(1.0, 2.0), np.ones(2), {"stress": 1.0, "mass": 2.0}])
def test_explore_stops_at_the_first_run_with_two_outputs(result):
    calls = []
    with pytest.raises(ex.InputError, match="Problem"):
        ex.explore(lambda x: calls.append(x) or result, GAMMA.domain, below=1)
    assert len(calls) == 1


@pytest.mark.parametrize("y", [X, X.to_numpy(), X.to_dict("list")], ids=["frame", "array", "dict"])
def test_fit_names_the_way_to_several_outputs(y):
    with pytest.raises(ex.InputError, match=r"2 columns.*Problem.*&"):
        ex.fit(X, y)
