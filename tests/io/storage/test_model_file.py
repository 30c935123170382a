import json
import os
from pathlib import Path

import numpy as np
import pytest

import excursion as ex
from excursion.io.staging import staged

FIRST = Path(__file__).with_name("estimate_v1.npz")
X = np.linspace(0, 1, 9)
POINTS = [0.05, 0.5, 0.77]


def rewritten(path, header=(), **arrays):
    with np.load(FIRST) as saved:
        text = json.dumps(json.loads(saved["header"].tobytes()) | dict(header))
        np.savez(path, **dict(saved) | arrays | {"header": np.frombuffer(text.encode(), np.uint8)})
    return path


@pytest.mark.parametrize(
    "make",
    [
        lambda: ex.fit(X, np.exp(5 * X), transform="log", rng=0),
        lambda: ex.condition(X, X**2, ex.Gaussian(0.3), mean="linear", noise=0.1 + X),
        lambda: ex.condition(X, X**2, ex.Matern32(0.3), mean=2),
    ],
)
def test_a_posterior_comes_back_exactly(tmp_path, make):
    ex.save(gp := make(), tmp_path / "model")
    back = ex.load(tmp_path / "model")
    np.testing.assert_array_equal(back.covariance(POINTS), gp.covariance(POINTS))
    np.testing.assert_array_equal(back.predict(POINTS).mean, gp.predict(POINTS).mean)
    assert (back.log_likelihood, back.converged) == (gp.log_likelihood, gp.converged)
    assert os.listdir(tmp_path) == ["model"]


@pytest.mark.parametrize(("limit", "method"), [(0.4, "ganmc"), (0.4, "auto"), (9, "auto")])
def test_an_estimate_comes_back(tmp_path, limit, method):
    domain = ex.Domain(np.linspace(0, 1, 40), np.arange(1, 41), bounds=[(0, 2)], sampled=True)
    excursion_set = ex.ExcursionSet(ex.condition(X, X**2, ex.Matern32(0.3)), domain, above=limit)
    ex.save(safe := excursion_set.conservative(0.9, method, rng=0), tmp_path / "safe.npz")
    back = ex.load(tmp_path / "safe.npz")
    assert (repr(back), back.trace, back.cutoff) == (repr(safe), safe.trace, safe.cutoff)
    np.testing.assert_array_equal(back.contains(POINTS), safe.contains(POINTS))
    assert back.excursion_set.domain.sampled and back.excursion_set.domain.bounds[0, 1] == 2


def test_a_file_of_version_1_still_loads():
    safe = ex.load(FIRST)
    assert safe.mask.sum() == 4 and safe.alpha == 0.95
    coverage = safe.excursion_set.coverage_at([[0.2, 0.5], [0.8, 0.1]])
    np.testing.assert_allclose(coverage, [0.501901691, 0.753304291], atol=1e-7)


def test_no_damage_gives_another_estimate(tmp_path):
    content, path, safe, refused = FIRST.read_bytes(), tmp_path / "m.npz", ex.load(FIRST), 0
    for place in range(0, len(content), 29):
        flipped = content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :]
        for damaged in (flipped, content[:place]):
            path.write_bytes(damaged)
            try:
                back = ex.load(path)
            except ex.InputError as error:
                refused += "damaged" in str(error) and "\n" not in str(error)
            else:
                np.testing.assert_array_equal(back.mask, safe.mask)
                np.testing.assert_array_equal(back.excursion_set.gp.y, safe.excursion_set.gp.y)
    assert refused > 1.5 * len(content) / 29


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": {"version": 99, "fields": None}}, "format 99.*upgrade"),
        ({"header": {"format": "other"}}, "another format"),
        ({"header": {"widening": 0}}, "widening"),
        ({"header": {"widening": 10**400}}, "damaged"),
        ({"mask": np.ones(3, bool)}, "mask has the wrong shape"),
        ({"y": np.full(15, np.nan)}, "NaN"),
        ({"x": np.array([print], dtype=object)}, "allow_pickle"),
    ],
)
def test_other_files_get_a_clear_message(tmp_path, change, message):
    with pytest.raises(ex.InputError, match=message):
        ex.load(rewritten(tmp_path / "m.npz", **change))


def test_what_cannot_be_saved_leaves_the_file_alone(tmp_path):
    learn = pytest.importorskip("sklearn.gaussian_process")
    borrowed = ex.from_model(learn.GaussianProcessRegressor(alpha=1e-6).fit(X[:, None], X))
    (path := tmp_path / "mine").write_text("mine")
    with pytest.raises(ex.InputError, match="from_model"):
        ex.save(borrowed, path, overwrite=True)
    with pytest.raises(ex.InputError, match="overwrite=True"):
        ex.save(ex.load(FIRST), path)
    assert path.read_text() == "mine"
    ex.save(ex.load(FIRST), path, overwrite=True)
    assert ex.load(path).alpha == 0.95


@pytest.mark.parametrize("failing", range(4))
@pytest.mark.parametrize("error", [KeyboardInterrupt, PermissionError])
def test_a_swap_that_stops_halfway_is_undone(tmp_path, monkeypatch, failing, error):
    for name in ("a", "b", "notes"):
        (tmp_path / name).write_text("old")
    rename, calls = os.rename, iter(range(99))

    def unreliable(source, target):
        if next(calls) == failing:
            raise error
        rename(source, target)

    monkeypatch.setattr(os, "rename", unreliable)
    with pytest.raises((KeyboardInterrupt, ex.InputError)), staged(tmp_path) as stage:
        for name in "ab":
            (stage / name).write_text("new")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys(
        ("a", "b", "notes"), "old"
    )
