import numpy as np
import pytest
from scipy import special

import excursion as ex
from benchmarks.common import REFERENCE, plane, read_case

SQUARE = [(0, 1)] * 2
METHODS = ["auto", "ganmc"]


def assert_brute_force(estimate, holds):
    """`holds` says, for each of many posterior draws, whether the guarantee held."""
    error = 4 * np.hypot(holds.std() / np.sqrt(len(holds)), estimate.std_error)
    assert holds.mean() >= estimate.alpha - error
    assert -error <= holds.mean() - estimate.probability <= error + 0.05 * (1 - estimate.alpha)


def true_probability(name, estimate):
    curve = REFERENCE["plane"][name]["inclusion_curve"]
    return curve["probability"][estimate.mask.sum() - curve["first_size"]]


@pytest.mark.parametrize("name", ["matern52", "gaussian"])
@pytest.mark.parametrize("alpha", [0.9, 0.95, 0.99])
def test_the_planes(name, alpha):
    excursion_set = ex.ExcursionSet(plane(name), ex.grid(SQUARE, 100), below=1)
    for seed in range(3):
        safe = excursion_set.conservative(alpha, rng=seed)
        truth = true_probability(name, safe)
        assert truth >= alpha - 5e-4
        assert safe.mask.sum() >= 0.99 * REFERENCE["plane"][name]["largest_set"][str(alpha)]
        assert 0 < safe.std_error <= 0.01 * (1 - alpha)
        assert abs(safe.probability - truth) < 4 * np.hypot(safe.std_error, 1e-4)
        assert safe.level == excursion_set.coverage[safe.mask].min()
    assert excursion_set.conservative(alpha, rng=2).probability == safe.probability


def test_the_papers_dichotomy():
    excursion_set = ex.ExcursionSet(plane("gaussian"), ex.grid(SQUARE, 100), below=1)
    safe = excursion_set.conservative(0.95, "ganmc", rng=0)
    assert true_probability("gaussian", safe) >= 0.949
    assert safe.mask.sum() >= 0.98 * 1993
    assert safe.mask.sum() in [step.size for step in safe.trace]
    assert any(step.probability < 0.95 for step in safe.trace)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("side", ["below", "above"])
@pytest.mark.slow
def test_a_rough_warped_mixture_against_brute_force(method, side):
    rng = np.random.default_rng(0)
    x = rng.random((40, 2))
    gp = ex.fit(x, np.exp(3 * x[:, 0] + np.sin(5 * x[:, 1]) + 0.1 * rng.standard_normal(40)), rng=0)
    excursion_set = ex.ExcursionSet(
        gp, ex.Domain(np.vstack([x[:9], rng.random((150, 2))])), **{side: 5}
    )
    draws = gp.sample(excursion_set.domain.points, 40_000, rng=1)
    inside = draws <= 5 if side == "below" else draws >= 5
    safe, outer = (
        excursion_set.conservative(0.8, method, rng=2),
        excursion_set.outer(0.8, method, rng=3),
    )
    assert 0 < safe.volume < outer.volume < 1
    assert_brute_force(safe, inside[:, safe.mask].all(axis=1))
    assert_brute_force(outer, ~inside[:, ~outer.mask].any(axis=1))
    assert (outer.contains(excursion_set.domain.points) == outer.mask).all()


def test_six_inputs_where_the_factor_is_far_from_complete(monkeypatch):
    gp = ex.condition(*read_case("cube6"), ex.Matern52([0.5, 0.5, 1, 1, 0.5, 0.5], 8), 0)
    excursion_set = ex.ExcursionSet(gp, ex.sobol([(0, 1)] * 6, 1500, rng=0), below=3)
    full = excursion_set.conservative(rng=0)
    monkeypatch.setattr("excursion.sets.conservative.prefix_failure._MAX_FACTOR_ENTRIES", 1)
    crude = excursion_set.conservative(rng=0)
    assert 0.9 * full.volume < crude.volume < full.volume
    points = excursion_set.domain.points[full.mask]
    p = ex.orthant_probability(
        gp.predict(points).mean, gp.covariance(points), upper=3, atol=3e-4, rng=1
    )
    assert abs(p.value - full.probability) < 4 * np.hypot(p.std_error, full.std_error)


@pytest.mark.parametrize("method", METHODS)
def test_negative_correlation_defeats_the_product_of_the_marginals(method):
    # Either side of a run, a smooth function cannot be high at both points at once.
    gp, domain = ex.condition([0.0], [0.0], ex.Gaussian(1), 0), ex.Domain([-0.01, 0.0101])
    excursion_set = ex.ExcursionSet(gp, domain, below=0.0085)
    assert excursion_set.coverage.sum() - 1 < 0.62 < excursion_set.coverage.prod()
    assert list(excursion_set.conservative(0.62, method, rng=0).mask) == [True, False]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("risk", "kept"), [(1e-4, 200), (1e-3, 0)])
def test_tied_points_enter_together_or_not_at_all(method, risk, kept):
    gp, domain = ex.condition([0.0], [0.0], ex.Matern52(0.01), 0), ex.grid([(10, 209)], 200)
    safe = ex.ExcursionSet(gp, domain, below=-special.ndtri(risk)).conservative(0.95, method, rng=0)
    assert safe.mask.sum() == kept
    assert (safe.contains(domain.points) == safe.mask).all()
    assert safe.probability == pytest.approx((1 - risk) ** kept, abs=4 * safe.std_error + 5e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("below", "volume"), [(-1e3, 0), (1e3, 1)])
def test_a_threshold_beyond_all_plausible_values(method, below, volume):
    excursion_set = ex.ExcursionSet(plane("matern52"), ex.grid(SQUARE, 10), below=below)
    for estimate in (excursion_set.conservative(0.95, method), excursion_set.outer(0.95, method)):
        assert (estimate.volume, estimate.probability) == (pytest.approx(volume), 1)
    assert excursion_set.vorobev_expectation().volume == pytest.approx(volume)


@pytest.mark.parametrize("method", METHODS)
def test_a_grid_that_holds_the_runs(method):
    x = np.array([0, 0.3, 0.5, 0.7, 1])
    gp = ex.condition(x, [0, 0.5, 1, 2, 0], ex.Gaussian(0.2))
    excursion_set = ex.ExcursionSet(gp, ex.grid([(0, 1)], 11), below=1)
    assert list(excursion_set.coverage[[0, 3, 5, 7, 10]]) == [1, 1, 1, 0, 1]
    for estimate in (
        excursion_set.conservative(0.95, method, rng=0),
        excursion_set.outer(0.95, method, rng=0),
    ):
        assert list(estimate.mask[[0, 3, 5, 7, 10]]) == [1, 1, 1, 0, 1]


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.9999])
def test_other_levels(alpha):
    gp = plane("matern52")
    safe = ex.ExcursionSet(gp, ex.grid(SQUARE, 25), below=1).conservative(alpha, rng=0)
    points = safe.excursion_set.domain.points[safe.mask]
    tolerance = 0.005 * min(alpha, 1 - alpha)
    p = ex.orthant_probability(
        gp.predict(points).mean, gp.covariance(points), upper=1, atol=tolerance, rng=1
    )
    assert p.value > alpha - 4 * p.std_error
    assert abs(p.value - safe.probability) < 4 * np.hypot(p.std_error, safe.std_error)


def test_a_posterior_near_rounding_error():
    x = ex.grid(SQUARE, 12).points
    gp = ex.condition(x, np.sin(3 * x[:, 0]) + x[:, 1], ex.Gaussian(0.8))
    domain = ex.grid(SQUARE, 150)
    true = np.sin(3 * domain.points[:, 0]) + domain.points[:, 1] <= 1.2
    safe = ex.ExcursionSet(gp, domain, below=1.2).conservative(rng=0)
    assert true[safe.mask].all()
    assert safe.mask.sum() > 0.999 * true.sum()
