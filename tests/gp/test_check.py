from dataclasses import replace

import numpy as np
import pytest

import excursion as ex
from benchmarks import families
from benchmarks.common import PLANE_KERNELS, REFERENCE, plane, read_case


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
    assert "FAILED" in repr(ex.ExcursionSet(gp, ex.Domain(x), below=1).conservative(rng=0))


def test_it_flags_overconfidence_and_an_unsettled_sampler():
    gp = ex.condition(*read_case("plane_matern52"), ex.Matern52([0.4, 0.2], 0.02))
    assert "overconfident" in gp.check().findings[0]
    assert "settle" in replace(plane("matern52"), converged=False).check().findings[0]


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
