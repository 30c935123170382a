"""Probabilities of failure whose answer is known, and when a study may claim a tolerance."""

import numpy as np
import pytest
from scipy import stats

import excursion as ex
from excursion.reliability.proposal import GaussianComponent, draw


def normals(dim):
    return {f"u{k}": stats.norm() for k in range(dim)}


def linear_model(x, y, name):
    """A plane through the runs, of which there is no uncertainty."""
    return ex.condition(x, y, ex.Matern52(5.0, 1e-10), "linear")


def estimate(dim, limits, correlation=None, model=linear_model, **outputs):
    u = 2 * np.random.default_rng(0).standard_normal((24, dim))
    runs = dict(zip(normals(dim), u.T, strict=True)) | {n: f(u) for n, f in outputs.items()}
    return ex.estimate(ex.Problem(normals(dim), limits, correlation=correlation), runs, model=model)


@pytest.mark.parametrize("dim", [1, 3, 6])
def test_the_weights_are_right_however_badly_the_sample_is_aimed(dim):
    aimed = [GaussianComponent(1.0, np.full(dim, -2.0), 0.3 * np.eye(dim))]
    scores, log_weights = draw(aimed, dim, 40_000, np.random.default_rng(0))
    for level in (-np.inf, 1, 5):
        terms = np.exp(log_weights) * (scores[:, 0] > level)
        assert abs(terms.mean() - stats.norm.sf(level)) < 4 * terms.std() / 200 < terms.mean()


def test_one_in_a_billion_in_ten_inputs():
    slopes = np.array([2, 1, 1, 1, 1, 1, 0, 0, 0, 0]) / 3
    result = estimate(10, "y <= 6", y=lambda u: u @ slopes)
    failure, found, exact = result.failure, result.reliability, stats.norm.sf(6)
    assert abs(failure.value - exact) < 3 * failure.std_error < 0.15 * exact
    assert failure.lower < exact < failure.upper
    assert found.lower < 6 < found.upper and found.index == pytest.approx(6, abs=0.02)
    (region,) = found.regions
    assert list(region.point.values()) == pytest.approx(6 * slopes, abs=0.01)
    assert list(found.importance.values()) == pytest.approx(slopes**2, abs=0.02)


def test_each_part_of_a_system_is_found_whatever_its_scale():
    result = estimate(
        4, ["-4.5 <= a <= 4.2", "b <= 4000"], a=lambda u: u[:, 0], b=lambda u: 1e3 * u[:, 1]
    )
    parts = stats.norm.sf([4, 4.2, 4.5])
    assert (
        abs(result.failure.value - parts.sum()) < 3 * result.failure.std_error < 0.1 * parts.sum()
    )
    regions = result.reliability.regions
    assert [r.limit for r in regions] == ["b ≤ 4000", "a ≤ 4.2", "a ≥ -4.5"]
    assert [r.index for r in regions] == pytest.approx([4, 4.2, 4.5], abs=0.01)
    assert [r.share for r in regions] == pytest.approx(parts / parts.sum(), abs=0.03)


def test_correlated_inputs():
    failure = estimate(2, "y <= 8", {("u0", "u1"): 0.5}, y=lambda u: u.sum(axis=1)).failure
    assert abs(failure.value - stats.norm.sf(8 / 3**0.5)) < 3 * failure.std_error


def test_separate_regions_of_one_output():
    result = estimate(2, "y <= 16", model=None, y=lambda u: u[:, 0] ** 2)
    assert result.failure.lower < 2 * stats.norm.sf(4) < result.failure.upper
    ends = sorted(region.point["u0"] for region in result.reliability.regions[:2])
    assert ends == pytest.approx([-4, 4], abs=0.1)


def test_a_hundred_inputs(monkeypatch):
    monkeypatch.setattr("excursion.gp.inference.smc._PARTICLES_FOR_FEW_RUNS", 64)
    x = np.random.default_rng(0).random((16, 100))
    kernel = ex.Matern52(1e-3)  # every factor at its largest
    assert np.array_equal(kernel(x, x).round(20), np.eye(16))
    gp = ex.fit(x, x[:, 7] ** 3, kernel=ex.Matern52, transform=None, rng=0)
    points = np.random.default_rng(1).random((20, 100))
    assert len(set((gp.components[0].kernel.lengthscales / np.ptp(x, axis=0)).round(6))) == 7
    assert np.corrcoef(gp.predict(points).mean, points[:, 7] ** 3)[0, 1] > 0.9


def released_study(margin, dim, size, budget):
    def model(x, y, rng):
        return ex.condition(x, y, ex.Matern52(5.0, 1e-8), "linear")

    domain = ex.from_distributions([stats.norm()] * dim, size, rng=0)
    return ex.explore(margin, domain, below=0, tolerance=0.05, budget=budget, model=model, rng=0)


@pytest.mark.filterwarnings("ignore::excursion.ExcursionWarning")
def test_no_tolerance_is_claimed_on_a_sample_that_is_too_coarse():
    assert released_study(lambda u: 3.5 - u.sum() / 2**0.5, 2, 1000, 24).stopped == "budget"
    assert released_study(lambda u: 2 - u.sum() / 2**0.5, 2, 30_000, 24).stopped == "tolerance"


@pytest.mark.filterwarnings("ignore::excursion.ExcursionWarning")
@pytest.mark.slow
def test_the_tails_are_searched_before_a_tolerance_is_claimed():
    def two_ways(design):
        return min(3.5 - design["u0"], 100 * (4 - design["u1"]))

    problem = ex.Problem(normals(4), "g >= 0")
    study = ex.explore(two_ways, problem, tolerance=0.05, budget=20, batch=4, rng=0)
    assert study.runs.inputs["u1"].max() > 4 and study.stopped == "budget"
