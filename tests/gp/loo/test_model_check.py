from dataclasses import replace

import numpy as np
import pytest

import excursion as ex
from benchmarks import families
from benchmarks.common import PLANE_KERNELS, REFERENCE, plane, read_case
from excursion.diagnostics.design_diagnostics import untested_effects
from excursion.gp.loo.calibration import inflate
from excursion.problem.space import Space


@pytest.mark.parametrize("name", ["matern52", "gaussian"])
def test_leave_one_out_matches_dicekriging(name):
    gp, case = plane(name), REFERENCE["plane"][name]["known_mean"]
    check = gp.check()
    assert check.passed
    assert check.predicted == pytest.approx(case["leave_one_out_mean"], abs=1e-8)
    assert check.residuals == pytest.approx((gp.y - check.predicted) / case["leave_one_out_sd"])


def test_leave_one_out_refits_an_unknown_mean():
    (x, y), check = read_case("plane_matern52"), plane("matern52", "linear").check()
    others = ex.condition(x[1:], y[1:], PLANE_KERNELS["matern52"], "linear")
    assert check.upper[0] == pytest.approx(others.quantile(x[:1], 0.975)[0])


@pytest.mark.slow
def test_it_passes_functions_drawn_from_the_model():
    trials = [families.drawn(np.random.default_rng(seed)) for seed in range(20)]
    assert sum(ex.fit(t.x, t.y, rng=0).check().passed for t in trials) >= 17


@pytest.mark.parametrize("spikes", [[17], [5, 17, 33]])
def test_it_flags_spikes(spikes):
    x = np.random.default_rng(0).random((50, 2))
    y = x.sum(axis=1) + 0.01 * np.random.default_rng(1).standard_normal(50)
    y[spikes] += 0.5
    gp = ex.fit(x, y, rng=0)
    assert "spikes" in " ".join(gp.check().findings)


def spiked(place, size, below):
    x = np.linspace(0, 1, 41)
    y = x + 0.01 * np.random.default_rng(1).standard_normal(41) + size * (x == place)
    return ex.ExcursionSet(ex.fit(x, y, rng=0), ex.grid([(0, 1)], 50), below=below)


def test_a_spike_near_the_limit_fails_the_set():
    excursion_set = spiked(0.25, 0.2, below=0.4)
    assert "Near the limit ≤ 0.4, the run at (0.25)" in excursion_set.check().findings[0]
    assert "FAILED" in repr(excursion_set.conservative(rng=0))


@pytest.mark.parametrize(
    ("place", "size", "below"),
    [(0.25, 0.2, 0.9), (0.75, 0.2, 0.3), (0.25, -0.2, 0.3)],
    ids=["deep inside", "far outside", "to the safe side"],
)
def test_a_spike_that_cannot_harm_the_set_is_a_remark(place, size, below):
    check = spiked(place, size, below).check()
    assert check.passed and "spikes" in check.remarks[0]


def test_a_miss_that_the_error_bars_allow_for_is_a_remark():
    gp = inflate(spiked(0.25, 0.2, below=0.4).gp, 20)
    check = ex.ExcursionSet(gp, ex.grid([(0, 1)], 50), below=0.4).check()
    assert check.passed and "spikes" in check.remarks[0]


def test_a_model_that_predicts_its_prior_mean_fails():
    x, y = read_case("plane_matern52")
    gp = ex.condition(x, y, ex.Matern52(1e-4, y.var()), y.mean())
    assert "learnt nothing" in ex.ExcursionSet(gp, ex.Domain(x), below=1).check().findings[0]


@pytest.mark.parametrize(("dim", "runs"), [(1, 5), (2, 8), (5, 12), (18, 30), (40, 60)])
def test_random_designs_have_no_blind_spot(dim, runs):
    points = ex.sobol([(0, 1)] * dim, 512, rng=0).points
    for seed in range(4):
        assert not untested_effects(np.random.default_rng(seed).random((runs, dim)), points, None)[
            0
        ]


def test_a_design_is_blind_only_to_what_the_domain_asks():
    rng = np.random.default_rng(0)
    x, points = rng.dirichlet(np.ones(3), 20).round(4), rng.dirichlet(np.ones(3), 500)
    assert not untested_effects(x, points, None)[0]
    assert "move together" in untested_effects(x, rng.random((500, 3)), None)[0][0]
    star = 0.5 + np.kron(np.eye(3), [[-0.5], [-0.2], [0.3], [0.5]])
    assert len(untested_effects(star, rng.random((500, 3)), None)[0]) == 3
    assert not untested_effects(star, star, None)[0]


def test_many_runs_at_three_values_prove_no_parabola_and_suggest_goes_between():
    x, domain = ex.grid([(0, 1)] * 3, 3).points, ex.grid([(0, 1)] * 3, 8)
    excursion_set = ex.ExcursionSet(ex.fit(x, np.sin(4 * x).sum(axis=1), rng=0), domain, below=1.5)
    assert excursion_set.gp.predict([[0.2] * 3]).std > 0.01
    assert "few values" in excursion_set.check().findings[0]
    assert not untested_effects(x, x, None)[0]
    more = np.vstack([x, ex.suggest(excursion_set, 5, rng=0)])
    assert untested_effects(more[:29], domain.points, None)[0]
    assert not untested_effects(more, domain.points, None)[0]


def test_a_level_that_no_run_had_is_no_blind_spot():
    rng, space = np.random.default_rng(0), Space(("a", "m"), (ex.Real(), ex.Choice([*"pqrs"])))
    x, points = (np.column_stack([rng.random(60), np.arange(60) % count]) for count in (3, 4))
    assert not untested_effects(x, points, space)[0]


def test_a_limit_that_never_binds_is_a_remark_beside_one_that_does():
    gp, domain = plane("matern52"), ex.grid([(0, 1)] * 2, 9)
    check = ex.ExcursionSet(gp, domain, above=-50, below=1).check()
    assert check.passed and "threshold -50 is outside" in check.remarks[0]


def test_it_flags_overconfidence_and_chains_that_did_not_converge():
    gp = ex.condition(*read_case("plane_matern52"), ex.Matern52([0.4, 0.2], 0.02))
    assert "overconfident" in gp.check().findings[0]
    assert "converge" in replace(plane("matern52"), converged=False).check().findings[0]


def test_it_flags_the_question():
    def findings(high, below):
        return (
            ex.ExcursionSet(plane("matern52"), ex.grid([(0, high)] * 2, 9), below=below)
            .check()
            .findings
        )

    assert findings(1, 1) == ()
    assert "threshold 50 is outside" in findings(1, 50)[0]
    assert "far outside" in findings(3, 1)[0]
