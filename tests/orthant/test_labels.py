"""Labels are honoured or refused. Aligned arguments give the plain arrays' result, bit for bit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import excursion as ex
from excursion.orthant import GanMC

NAMES, SHUFFLE, OTHER = list("abcde"), [2, 0, 4, 1, 3], [4, 2, 3, 0, 1]
ROOT = np.random.default_rng(0).normal(size=(5, 8))
PLAIN = {
    "mean": np.linspace(-0.5, 0.5, 5),
    "cov": ROOT @ ROOT.T,
    "lower": np.array([-3, -np.inf, -2, -5, -4]),
    "upper": np.array([1, 4, 2, np.inf, 3]),
}


def probability(**arguments):
    return ex.orthant_probability(**arguments, rtol=0.02, rng=0)


def draws(**arguments):
    return ex.sample_truncated(**arguments, size=20, rng=0).tolist()


both = pytest.mark.parametrize("call", [probability, draws])


def labelled(names=NAMES):
    vectors = {key: pd.Series(PLAIN[key], names) for key in ("mean", "lower", "upper")}
    return vectors | {"cov": pd.DataFrame(PLAIN["cov"], names, names)}


@both
@pytest.mark.parametrize(
    "names",
    [NAMES, [0, 1, 2, 3, 4], pd.RangeIndex(1, 6), pd.MultiIndex.from_arrays([[1] * 5, NAMES])],
    ids=["text", "numbers", "range", "levels"],
)
def test_arguments_are_aligned_to_the_mean(call, names):
    given = labelled(names)
    given["cov"] = given["cov"].iloc[SHUFFLE, OTHER]
    given["lower"], given["upper"] = given["lower"].iloc[::-1], given["upper"].iloc[OTHER]
    assert call(**given) == call(**PLAIN)
    assert list(given["upper"]) == list(PLAIN["upper"][OTHER])


@both
def test_the_first_labelled_argument_sets_the_order(call):
    given = labelled() | {"mean": 0}
    given["cov"] = given["cov"].iloc[SHUFFLE, OTHER]
    limits = {key: PLAIN[key][SHUFFLE] for key in ("lower", "upper")}
    assert call(**given) == call(mean=0, cov=PLAIN["cov"][np.ix_(SHUFFLE, SHUFFLE)], **limits)


@both
@pytest.mark.parametrize("bare", ["index", "columns"])
def test_an_unlabelled_axis_of_cov_follows_the_other(call, bare):
    cov = labelled()["cov"].iloc[SHUFFLE, SHUFFLE].set_axis(pd.RangeIndex(5), axis=bare)
    assert call(**labelled() | {"cov": cov}) == call(**PLAIN)


@both
def test_a_default_index_and_a_list_go_by_position(call):
    bare = {"mean": pd.Series(PLAIN["mean"]), "cov": pd.DataFrame(PLAIN["cov"])}
    assert call(**labelled() | bare | {"upper": list(PLAIN["upper"])}) == call(**PLAIN)


@both
def test_repeated_labels_are_accepted_only_in_one_order(call):
    given = labelled(list("aabcd"))
    assert call(**given) == call(**PLAIN)
    with pytest.raises(ex.InputError, match=r"upper cannot be aligned.*repeats 'a'.*to_numpy"):
        call(**given | {"upper": given["upper"].iloc[SHUFFLE]})


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"upper": pd.Series(9.0, list("abcdx"))}, "labels of upper .* only mean has 'e'"),
        ({"lower": pd.Series(-9.0, list("abcdef"))}, "only lower has 'f'"),
        ({"lower": pd.Series(-9.0, ["a"])}, "'b', 'c', 'd' and 1 more"),
        ({"cov": pd.DataFrame(np.eye(5), NAMES, list("vwxyz"))}, r"labels of cov\.columns"),
    ],
)
def test_different_labels_are_refused(call, change, message):
    with pytest.raises(ex.InputError, match=f"{message}.*same labels.*to_numpy"):
        call(**labelled() | change)


@pytest.mark.parametrize("in_core", [False, True])
def test_the_points_of_a_spatial_rule_are_aligned(in_core):
    def run(points):
        method = GanMC(active="spatial-A", n_active=2, points=points)
        return probability(
            **labelled(), method=GanMC(core=method, n_active=5) if in_core else method
        )

    points = pd.DataFrame({"x": [0, 1e-3, 2e-3, 3e-3, 50], "y": 1.0}, NAMES)
    assert run(points.iloc[OTHER]) == run(points.to_numpy()) != run(points.to_numpy()[OTHER])
    with pytest.raises(ex.InputError, match="labels of points"):
        run(points.rename({"a": "z"}))


def test_a_sorted_series_is_aligned_with_a_default_index():
    mean = pd.Series([0.0, 1.0, 2.0])
    upper = pd.Series([3.0, 1.5, 2.0])
    exact = stats.norm.cdf(upper - mean).prod()
    found = ex.orthant_probability(mean, np.eye(3), upper=upper.sort_values(), rng=0)
    assert found.value == pytest.approx(exact, abs=1e-9)
