import numpy as np
import pytest
from scipy import special

import excursion as ex
from benchmarks import exact
from excursion.orthant import GanMC, Tilting
from excursion.orthant.box.standardize import standardise
from excursion.orthant.ganmc.active_set import RULES, draw_order

CASE = exact.one_factor(np.linspace(0.2, 0.9, 60), -np.inf, np.linspace(1, 3, 60))
TRUTH = np.exp(CASE.log_value)
POINTS = np.linspace(0, 1, 60)


def run(method, seed=0, atol=3e-3):
    return ex.orthant_probability(0, CASE.cov, upper=CASE.upper, method=method, atol=atol, rng=seed)


@pytest.mark.parametrize("rule", RULES)
def test_every_choice_of_active_dimensions_is_unbiased(rule):
    p = run(GanMC(active=rule, n_active=15, points=POINTS))
    assert abs(p.value - TRUTH) < 4 * p.std_error
    assert p.value == pytest.approx((1 - p.p_active) * (1 - p.remainder))
    assert p.n_active == 15
    assert p.acceptance_rate == pytest.approx(1 - p.p_active, abs=0.05)


@pytest.mark.parametrize("n_inner", [1, 3, 20, None])
def test_the_variance_of_proposition_1_matches_the_spread(n_inner):
    results = [run(GanMC(n_active=10, n_inner=n_inner), seed, atol=0.01) for seed in range(80)]
    scores = np.array([(p.value - TRUTH) / p.std_error for p in results])
    assert abs(scores.mean()) < 4 / np.sqrt(80)
    assert 0.68 < scores.std() < 1.32  # four standard errors of a standard deviation
    assert n_inner in (None, results[0].n_inner)


@pytest.mark.parametrize("sampler", ["rejection", "tilting", "hmc", ex.sample_truncated])
@pytest.mark.parametrize("core", [Tilting(), ex.orthant_probability])
def test_the_core_and_the_sampler_can_be_replaced(core, sampler):
    p = run(GanMC(n_active=10, core=core, sampler=sampler), atol=6e-3)
    assert abs(p.value - TRUTH) < 4 * p.std_error


def test_correlated_draws_do_not_shrink_the_error():
    def stuck(mean, cov, *, size, **options):
        return np.repeat(ex.sample_truncated(mean, cov, size=1, **options), size, axis=0)

    method = GanMC(n_active=10, n_inner=8, sampler=stuck)
    scores = [(p.value - TRUTH) / p.std_error for p in (run(method, s, 0.03) for s in range(30))]
    assert np.std(scores) < 1.5


def test_a_wall_clock_budget():
    p = run(GanMC(n_active=10, seconds=0.05), atol=0.1)
    assert abs(p.value - TRUTH) < 6 * p.std_error  # wide, since this mode does not repeat


def test_algorithm_3_stops_before_the_harmless_variables():
    upper = np.append(np.full(20, 1.5), np.full(400, 4.2))
    p = ex.orthant_probability(
        0, 0.3 + 0.7 * np.eye(420), upper=upper, method="ganmc", atol=1e-3, rng=0
    )
    assert 20 <= p.n_active < 200


@pytest.mark.parametrize("rule", ["A", "B", "random"])
def test_the_first_active_dimension_has_the_stated_law(rule):
    upper, rng = np.array([-1.5, 0, 1.0]), np.random.default_rng(0)
    box, risk = standardise(0, np.eye(3), -np.inf, upper)[0], special.ndtr(-upper)
    law = {"A": risk, "B": risk * (1 - risk), "random": np.ones(3)}[rule]
    counts = np.bincount([draw_order(box, rule, None, 0, rng)[0] for _ in range(2000)])
    assert counts / 2000 == pytest.approx(law / law.sum(), abs=4 * 0.5 / np.sqrt(2000))


def test_the_spatial_rule_picks_by_distance():
    box, rng = standardise(0, np.eye(3), -np.inf, 1)[0], np.random.default_rng(0)
    points = np.array([[0.0], [1], [4]])
    orders = np.array([draw_order(box, "spatial-A", points, 3, rng) for _ in range(3000)])
    assert np.mean(orders[orders[:, 0] == 0, 1] == 2) == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    "options", [{"active": "C"}, {"active": "spatial-A"}, {"n_inner": 0}, {"sampler": "gibbs"}]
)
def test_bad_options(options):
    with pytest.raises(ex.InputError):
        GanMC(**options)
