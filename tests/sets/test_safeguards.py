"""Each safeguard of the guarantee has a test here that fails when it is taken out."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import excursion as ex
from excursion.gp.loo.calibration import Calibration, calibrate, inflate, std_inflation
from excursion.gp.means import PriorMean
from excursion.sets.conservative import prefix_failure
from excursion.sets.conservative.budget import Budget
from excursion.sets.membership import membership
from excursion.sets.pointwise import Pointwise
from excursion.sets.ranges.unit_cube import UnitCube

METHODS = ["auto", "ganmc"]


def independent(risks):
    """A model whose values at 0, 1, 2, ... are independent, and exceed 0 with these chances."""
    y = 2 * special.ndtri(risks)
    return ex.condition(np.arange(len(y)), y, ex.Matern52(0.01, 2), 0, noise=2**0.5)


def below_zero(risks):
    return ex.ExcursionSet(independent(risks), ex.Domain(np.arange(len(risks))), below=0)


def prior(lengthscale):
    """Standard normal values on [0, 1], of which the one run says nothing."""
    return ex.condition([1e6], [0.0], ex.Gaussian(lengthscale), 0)


def changed(gp, **changes):
    return replace(gp, components=(replace(gp.components[0], **changes),))


def test_fit_widens_its_error_bars(monkeypatch):
    x, points = np.linspace(0, 1, 40), np.linspace(0.01, 0.99, 7)
    y = np.abs(x - 0.43) + np.sin(5 * x)
    gp = ex.fit(x, y, transform=None, rng=0)
    monkeypatch.setattr("excursion.gp.loo.calibration.std_inflation", lambda *_, **__: 1.0)
    plain = ex.fit(x, y, transform=None, rng=0)
    assert gp.widening > 1.05 * plain.widening
    for wide, narrow in zip(gp.components, plain.components, strict=True):
        ratio = wide.marginals(points[:, None])[1] / narrow.marginals(points[:, None])[1]
        np.testing.assert_allclose(ratio, gp.widening / plain.widening, rtol=1e-2)


def test_a_sharp_model_is_widened_further():
    sharpness_alone = Calibration(min_factor=1, max_factor=1)
    x = np.linspace(0, 1, 20)
    blunt, sharp, sharpest = (
        calibrate(ex.condition(x, np.sin(5 * x), ex.Matern52(scale)), sharpness_alone).widening
        for scale in (0.1, 0.4, 3)
    )
    assert 1 == blunt < sharp < sharpest == 1.5


@pytest.fixture
def uneven():
    """A model of an output that is rough on the right only, before and after its inflation."""
    x = np.linspace(0, 1, 40)
    gp = ex.condition(x, x + (x > 0.6) * np.resize([0.05, -0.05], 40), ex.Matern52(0.2))
    return (gp := changed(gp, nugget=1e-3)), calibrate(gp)


def test_error_bars_are_wide_where_the_runs_are_missed_and_narrow_elsewhere(uneven):
    points = [0.11, 0.81, 0.82]
    before, after = (gp.predict(points) for gp in uneven)
    ratio = after.std / before.std
    assert 0.8 < ratio[0] / uneven[1].widening < 0.9 and ratio[1] > 1.2 * uneven[1].widening
    np.testing.assert_allclose(after.mean, before.mean)
    np.testing.assert_allclose(
        uneven[1].covariance(points), uneven[0].covariance(points) * np.outer(ratio, ratio)
    )


def test_local_error_bars_are_saved(uneven, tmp_path):
    ex.save(uneven[1], tmp_path / "gp.npz")
    assert ex.load(tmp_path / "gp.npz").predict([0.81]).std == uneven[1].predict([0.81]).std


def test_a_run_does_not_widen_the_error_bar_that_it_is_judged_by():
    x = np.linspace(0, 1, 30)
    gp = calibrate(ex.condition(x, 1.0 * (np.arange(30) == 9), ex.Matern52(0.02), 0))
    assert (
        gp.components[0].loo_local_scale[9] < gp.components[0].predictive(gp.x).local_scale[9] / 1.5
    )


@pytest.mark.parametrize(("below", "local", "found"), [(3.2, 1, 1), (3, 1, 0), (3.2, 1.3, 0)])
def test_ranges_keep_a_margin_for_fine_detail(monkeypatch, below, local, found):
    monkeypatch.setattr(
        "excursion.gp.component.ConditionedGP._local_scale_at", lambda _, z: np.full(len(z), local)
    )
    gp = changed(ex.condition([1e6], [0.0], ex.Gaussian(1e3, 1e-6), 0), nugget=1.0)
    safe = ex.ExcursionSet(gp, ex.grid([(0, 1)], 3), below=below).conservative(rng=0)
    assert safe.mask.all()
    assert (safe.safe_ranges(rng=0) is not None) == found


def test_widening_scales_noise_and_roughness_too_and_keeps_the_mean():
    gp = ex.condition([0, 0.4, 1], [0, 1, 0.5], ex.Matern52(0.5), noise=0.2)
    gp = changed(gp, nugget=0.1)
    before, after = (model.predict([0.2, 0.4, 0.9]) for model in (gp, inflate(gp, 1.5)))
    np.testing.assert_allclose(after.mean, before.mean)
    np.testing.assert_allclose(after.std, 1.5 * before.std)


def test_the_inflation_grows_with_the_runs_and_their_residuals():
    def inflation(squares):
        return std_inflation(np.sqrt(squares), noisy=False)

    assert 0.95 < inflation(np.ones(10)) < 1.1 < 1.35 < inflation(np.ones(60))
    assert inflation(np.full(60, 1.5)) > 1.15 * inflation(np.ones(60))
    assert inflation(np.append(np.full(59, 0.5), 30.5)) > 1.2 * inflation(np.ones(60))
    assert inflation(np.full(10, 1e-6)) >= 0.8


@pytest.fixture
def scripted(monkeypatch):
    """The size kept of 100 points, when each size's failure and error are as dictated."""

    def kept(method, failure, error):
        def curve(constraints, sizes, *_):
            return prefix_failure.Curve(
                failure(sizes), failure(sizes), np.full(len(sizes), error**2)
            )

        def inclusion(constraints, *_):
            return 1 - failure(constraints.size), error

        monkeypatch.setattr("excursion.sets.conservative.search.prefix_failure", curve)
        monkeypatch.setattr(
            "excursion.sets.conservative.bisection._inclusion_probability", inclusion
        )
        excursion_set = below_zero(np.linspace(0.01, 0.02, 100))
        return excursion_set.conservative(0.95, method, rng=0).mask.sum()

    return kept


@pytest.mark.parametrize("method", METHODS)
def test_a_set_must_pass_by_two_and_a_half_standard_errors(scripted, method):
    assert scripted(method, lambda size: (size - 0.5) / 1000, 0.0) == 50
    assert scripted(method, lambda size: (size - 0.5) / 1000, 0.004) == 40


def test_no_set_is_kept_beyond_the_first_that_fails(scripted):
    assert scripted("auto", lambda size: np.where(size == 45, 0.051, size / 1001), 0.0) == 44


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("share", [0.4, 100], ids=["some", "all"])
def test_the_risk_of_points_set_aside_is_charged(monkeypatch, method, share):
    for module in ("budget", "bisection"):
        monkeypatch.setattr(f"excursion.sets.conservative.{module}.NEGLIGIBLE_RISK", share)
    risks = np.linspace(0.001, 0.004, 60)
    safe = below_zero(risks).conservative(0.95, method, rng=0)
    exact = np.prod(1 - risks[safe.mask])
    assert 0.95 <= exact < 0.96
    assert safe.probability <= exact + 4 * safe.std_error


def reported_variance(replicates):
    """Of replicates with these means, and the number of paths drawn in all."""
    sizes = []

    def sums(stream, start, size, ends):
        sizes.append(size)
        return size * np.tile(replicates[:, None, None], (1, 2, 1))

    union, budget = SimpleNamespace(sums=sums, cost=1.0), Budget(0.05, 0.0, 8, 0.0, len(replicates))
    rng = np.random.default_rng(0)
    _, _, variance = prefix_failure._sample(union, np.array([1]), 0, budget, rng)
    return variance.item(), sum(sizes) * len(replicates)


def test_the_spread_of_the_replicates_is_widened():
    replicates = np.linspace(0.01, 0.09, 8)
    assert reported_variance(replicates)[0] > 1.2 * replicates.var(ddof=1) / 8


def test_replicates_that_agree_still_allow_for_a_failure_not_yet_seen():
    variance, paths = reported_variance(np.full(8, 0.0625))
    assert variance**0.5 == pytest.approx(0.0625 / paths)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("count", "side", "alpha"), [(2, 0.2, 0.25), (3, 0.1, 0.45)])
def test_both_sides_of_a_band_share_the_roughness(method, count, side, alpha):
    gp = changed(ex.condition([1e6], [0.0], ex.Matern52(0.01, 1e-8), 0), nugget=1.0)
    end, domain = -special.ndtri(side), ex.Domain(np.arange(count))
    excursion_set = ex.ExcursionSet(gp, domain, above=-end, below=end)
    safe = excursion_set.conservative(alpha, method, rng=0)
    assert safe.probability <= (1 - 2 * side) ** safe.mask.sum() + 4 * safe.std_error
    # Just past the truth, where sides with a roughness each would still pass.
    assert not excursion_set.conservative((1 - 2 * side) ** count + 0.01, method, rng=0).mask.any()


@pytest.mark.parametrize("method", METHODS)
def test_the_risks_of_outputs_are_added_and_not_multiplied(method):
    domain, end = ex.grid([(0, 1)], 5), special.ndtri(0.7)
    a, b = (ex.ExcursionSet(prior(1e3), domain, below=end) for _ in range(2))
    np.testing.assert_allclose((a & b).coverage, 0.49)
    assert not (a & b).conservative(0.45, method, rng=0).mask.any()
    safe = (a & b).conservative(0.35, method, rng=0)
    assert safe.mask.all()
    assert safe.probability == pytest.approx(0.4, abs=4 * safe.std_error + 2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_alternatives_are_not_taken_to_fail_independently(method):
    either = below_zero([0.1]) | below_zero([0.1])
    assert either.coverage == pytest.approx([0.99])
    assert not either.conservative(0.95, method, rng=0).mask.any()
    assert either.conservative(0.89, method, rng=0).mask.all()


def test_bonferronis_bound_counts_every_output():
    risks = np.linspace(0.01, 0.011, 6)
    safe = (below_zero(risks) & below_zero(risks)).conservative(0.95, rng=0)
    assert safe.mask.sum() == 2


@pytest.mark.parametrize("method", METHODS)
def test_points_that_differ_by_rounding_enter_together(method):
    excursion_set = below_zero(0.01 * (1 + 1e-12 * np.arange(10)))
    assert len(np.unique(excursion_set._pointwise.log_odds)) == 10
    assert not excursion_set.conservative(0.95, method, rng=0).mask.any()
    assert excursion_set.conservative(0.85, method, rng=0).mask.all()


def test_the_variance_that_a_factor_leaves_out_is_bounded_from_above(monkeypatch):
    monkeypatch.setattr("excursion.sets.conservative.prefix_failure._MAX_FACTOR_ENTRIES", 1)
    risks = np.linspace(0.0005, 0.001, 120)
    safe = below_zero(risks).conservative(0.95, rng=0)
    assert 0.95 <= np.prod(1 - risks[safe.mask]) < 0.96


@pytest.mark.parametrize("method", METHODS)
def test_a_mixtures_fields_count_by_their_weights(method):
    calm, wild = (
        changed(prior(1e3), prior_mean=PriorMean(mean)).components[0] for mean in (-9.0, 0.0)
    )
    gp = replace(prior(1e3), components=(calm, wild), weights=np.array([0.92, 0.08]))
    safe = ex.ExcursionSet(gp, ex.grid([(0, 1)], 5), below=0).conservative(0.95, method, rng=0)
    assert safe.mask.all()
    assert safe.probability == pytest.approx(0.96, abs=4 * safe.std_error + 2e-4)


@pytest.mark.parametrize(("risk", "found"), [(0.035, True), (0.045, False)])
def test_ranges_hold_a_fifth_of_the_risk_in_reserve(risk, found):
    excursion_set = ex.ExcursionSet(prior(1e3), ex.grid([(0, 1)], 5), below=-special.ndtri(risk))
    safe = excursion_set.conservative(0.95, rng=0)
    assert safe.mask.all()
    assert (safe.safe_ranges(rng=0) is not None) == found


@pytest.mark.parametrize(("lengthscale", "found"), [(2, True), (0.1, False)])
def test_ranges_are_tested_jointly_between_the_domains_points(monkeypatch, lengthscale, found):
    # One small design is enough to show it: each point passes, and only the whole can fail.
    monkeypatch.setattr("excursion.sets.ranges.safe_ranges._ATTEMPTS", 1)
    monkeypatch.setattr("excursion.sets.ranges.safe_ranges._MIN_POINTS", 64)
    gp = prior(lengthscale)
    safe = ex.ExcursionSet(gp, ex.grid([(0, 1)], 3), below=2.4).conservative(0.95, rng=0)
    held = (gp.sample(np.linspace(0, 1, 50), 10_000, rng=1) <= 2.4).all(axis=1).mean()
    assert safe.mask.all()
    assert (safe.safe_ranges(rng=0) is not None) == found == (held >= 0.96)


def test_ranges_are_rounded_inward():
    box = np.array([[0.123449, 0.876551]])
    ((low, high),) = UnitCube.of(ex.ExcursionSet(prior(1), ex.grid([(0, 1)], 3), below=0)).rounded(
        box
    )
    assert box[0, 0] < low < 0.13 and 0.87 < high < box[0, 1]


def test_designs_off_the_domain_must_pass_a_joint_test_of_their_own():
    risks = np.concatenate([[0.02], np.linspace(0.005, 0.01, 40), [0.02]])
    excursion_set = ex.ExcursionSet(independent(risks), ex.Domain([0, 41]), below=0)
    safe, between = excursion_set.conservative(0.95, rng=0), np.arange(1.0, 41)[:, None]
    assert safe.contains(between).all()
    inside = membership(safe, between, rng=0).inside
    assert 0.95 <= np.prod(1 - risks[1:-1][inside]) < 0.96


def test_no_design_beyond_the_bounds_is_inside():
    excursion_set = ex.ExcursionSet(independent([0.01, 0.01, 1e-9]), ex.Domain([0, 1]), below=0)
    safe, beyond = excursion_set.conservative(0.95, rng=0), np.array([[2.0]])
    assert safe.odds(Pointwise.at(excursion_set._tree, beyond)) > safe.cutoff
    assert not safe.contains(beyond).any()
    assert not membership(safe, beyond, rng=0).inside.any()


@pytest.mark.parametrize(("either", "value", "ends"), [(0, 0.25, (0, 0.5)), (1, 0.75, (0.5, 1))])
def test_the_volume_allows_for_any_dependence_between_outputs(either, value, ends):
    # Twin outputs give the volume one end, and opposite outputs the other.
    a, b = below_zero(np.full(100, 0.5)), below_zero(np.full(100, 0.5))
    volume = (a | b if either else a & b).volume(rng=0)
    assert volume.value == pytest.approx(value)
    assert volume.lower <= ends[0] and ends[1] <= volume.upper


@pytest.fixture
def even_deviations(monkeypatch):
    """Each output moves the volume evenly over ±0.1, in 1,001 draws."""
    law = np.linspace(-0.1, 0.1, 1001), np.full(1001, 1 / 1001)
    monkeypatch.setattr("excursion.sets.volume._deviations", lambda *_: law)


def test_the_volumes_ends_move_outward_by_their_own_error(even_deviations):
    volume = below_zero([0.5, 0.5]).volume(0.9, rng=0)
    error = 0.2 * np.sqrt(0.05 * 0.95 / 1001)
    assert volume.limit_error == pytest.approx(error, abs=2e-4)
    assert (volume.lower, volume.upper) == pytest.approx((0.41 - error, 0.59 + error), abs=2e-4)


def test_the_outputs_are_taken_to_move_the_volume_together(even_deviations):
    volume = (below_zero([0.5, 1e-12]) & below_zero([1e-12, 0.5])).volume(0.9, rng=0)
    assert volume.lower < 0.5 - 2 * 0.09 and volume.upper > 0.5 + 2 * 0.09


def test_a_sample_with_no_point_in_the_set_leaves_room_for_one():
    volume = ex.ExcursionSet(prior(1), ex.sobol([(0, 1)], 64, rng=0), below=-50).volume(rng=0)
    assert volume.value == 0
    assert volume.upper > 3 / 64
