import itertools

import numpy as np
import pytest

import excursion as ex
from excursion.diagnostics.sensitivity import sensitivity
from excursion.gp.component import ConditionedGP
from excursion.gp.means import PriorMean
from excursion.gp.posterior import Posterior
from excursion.sets.domain import within
from excursion.sets.membership import membership
from excursion.sets.ranges.box_optimizer import box_design, exclude, place


def plane(slopes, n=40):
    """A posterior that all but knows a linear function on the unit cube."""
    x = np.random.default_rng(0).random((n, len(slopes)))
    return ex.condition(x, x @ slopes, ex.Matern52(1.0, 1e-6), mean="linear")


def estimate(gp, domain, **limit):
    return ex.ExcursionSet(gp, domain, **limit).conservative(rng=0)


@pytest.fixture(scope="module")
def triangle():
    return estimate(plane([1, 1]), ex.grid([(0, 1)] * 2, 41), below=1.01)


def test_the_largest_box_in_a_triangle_is_its_half(triangle):
    ranges = triangle.safe_ranges(rng=0)
    np.testing.assert_allclose(ranges.bounds, [[0, 0.5], [0, 0.5]], atol=0.015)
    assert ranges.bounds[:, 1].sum() <= 1.01
    assert ranges.volume == pytest.approx(np.prod(np.diff(ranges.bounds)))
    assert ranges.contains([[0.2, 0.4], [0.2, 0.6]]).tolist() == [True, False]
    np.testing.assert_array_equal(triangle.safe_ranges(rng=0).bounds, ranges.bounds)


def test_in_many_inputs_the_worst_corner_is_safe_and_the_box_near_the_best():
    slopes = np.append(1 / np.arange(1, 5), np.full(8, 0.02)) * np.resize([1, -1], 12)
    limit = slopes.clip(max=0).sum() + 0.16 + 0.8
    safe = estimate(plane(slopes), ex.sobol([(0, 1)] * 12, 2000, rng=0), below=limit)
    ranges = safe.safe_ranges(rng=0)
    assert (ranges.bounds * slopes[:, None]).max(axis=1).sum() <= limit
    # The best box spends 0.2 of the margin on each of the four steep inputs.
    assert ranges.volume > 0.85 * np.prod(0.2 * np.arange(1, 5))


def test_the_guarantee_holds_on_paths_at_other_points_of_the_box():
    x = ex.sobol([(0, 1)] * 3, 24, rng=1).points
    gp = ex.condition(x, np.sin(3 * x[:, 0]) + x[:, 1] ** 2, ex.Matern52([0.8, 1, 2]))
    safe = estimate(gp, ex.sobol([(0, 1)] * 3, 200, rng=0), above=0.6)
    ranges = safe.safe_ranges(rng=0)
    points = ex.grid(ranges.bounds, 9).points
    held = (gp.sample(points, 4000, rng=0) >= 0.6).all(axis=1).mean()
    assert held >= 0.95
    assert ranges.probability >= 0.96 and ranges.volume > 0.1
    assert safe.mask[ranges.contains(safe.excursion_set.domain.points)].all()


def test_a_stuck_box_is_cut_no_further_than_it_must_be(triangle, monkeypatch):
    stuck = np.array([[0, 0.53], [0, 0.53]])
    monkeypatch.setattr("excursion.sets.ranges.box_search.grow", lambda *_: (stuck.copy(), 0.0))
    ranges = triangle.safe_ranges(rng=0)
    assert ranges.bounds[:, 1].sum() <= 1.01 and ranges.volume > 0.2


def test_a_run_that_is_a_spike_is_kept_out():
    x = np.vstack([ex.grid([(0, 1)] * 2, 6).points, [0.503, 0.307]])
    y = np.append(np.zeros(36), 2)
    component = ConditionedGP(
        kernel=ex.Matern52(1.0, 1e-8),
        prior_mean=PriorMean(0.0),
        x=x,
        latent=y,
        noise=np.zeros(37),
        nugget=0.01,
    )
    safe = estimate(Posterior(x, y, (component,), np.ones(1)), ex.grid([(0, 1)] * 2, 20), below=1)
    assert safe.mask.all()
    ranges = safe.safe_ranges(rng=0)
    assert not ranges.contains(x[-1])[0] and ranges.volume > 0.65


def test_empty_whole_and_fixed():
    gp, domain = plane([1, 1]), ex.grid([(0, 1)] * 2, 10)
    assert estimate(gp, domain, below=-1).safe_ranges(rng=0) is None
    assert estimate(gp, domain, below=3).safe_ranges(rng=0).bounds.tolist() == [[0, 1], [0, 1]]
    held = estimate(gp, ex.grid([(0.3, 0.3), (0, 1)], 200), below=1).safe_ranges(rng=0)
    np.testing.assert_allclose(held.bounds, [[0.3, 0.3], [0, 0.7]], atol=0.01)
    assert estimate(gp, ex.Domain([[0.1, 0.1]]), below=1).safe_ranges(rng=0) is None


@pytest.mark.parametrize(("offset", "scale"), [(0, 1e-9), (1e6, 1), (-3e11, 1e11)])
def test_ranges_are_short_numbers_in_any_units(offset, scale):
    unit = np.linspace(0, 1, 8)
    gp = ex.condition(offset + scale * unit, unit, ex.Matern52(scale, 1e-6), mean="linear")
    safe = estimate(gp, ex.grid([(offset, offset + scale)], 500), below=0.6)
    (ends,) = safe.safe_ranges(rng=0).bounds
    assert ends[0] == offset and 0.59 < (ends[1] - offset) / scale <= 0.6
    assert float(f"{ends[1]:.11g}") == ends[1]


def test_a_design_has_every_corner_and_points_on_every_face():
    design = box_design(4, 500, np.random.default_rng(0))
    assert {*itertools.product((0, 1), repeat=4)} <= {*map(tuple, design)}
    on_edge = (design == 0) | (design == 1)
    assert on_edge[on_edge.sum(axis=1) == 1].any(axis=0).all() and (~on_edge).all(axis=1).any()
    box = np.tile([0.1, 0.7], (4, 1))
    assert within(box, place(box, design)).all()


def test_exclude_cuts_at_the_cheapest_face():
    box = exclude(np.array([[0.0, 1], [0, 1]]), np.array([[0.5, 0.9], [0.2, 0.95]]))
    np.testing.assert_allclose(box, [[0, 1], [0, 0.9]], atol=2e-3)
    assert box[1, 1] < 0.9


def test_sensitivity_matches_the_indices_of_a_linear_function():
    found = sensitivity(plane([3, 0, 1]), ex.sobol([(0, 1), (0, 1), (0, 2)], 4000, rng=0), rng=0)
    assert (np.abs(found.total - [9 / 13, 0, 4 / 13]) <= found.error + 1e-9).all()
    assert 0 < found.error[0] < 0.05


def test_membership_is_never_inside_beyond_the_bounds(triangle):
    verdicts = membership(triangle, np.array([[0, 0], [0.111, 0.2], [0.9, 0.9], [-0.1, 0]]), rng=0)
    assert verdicts.inside.tolist() == [True, True, False, False]
    assert verdicts.on_domain.tolist() == [True, False, True, False]
    assert verdicts.in_bounds.tolist() == [True, True, True, False]
    assert verdicts.coverage[3] > 0.999


def test_designs_off_the_domain_must_pass_together():
    gp = ex.condition([-9.0], [0.0], ex.Matern52(1e-4), mean=0)  # independent, each 99 % sure
    safe = estimate(gp, ex.Domain([0, 1]), below=2.33)
    points = np.linspace(0.1, 0.9, 50)[:, None]
    assert safe.contains(points).all()
    assert membership(safe, points[:4], rng=0).inside.all()
    assert membership(safe, points, rng=0).inside.sum() <= 5
