import numpy as np
import pytest
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import excursion as ex
from excursion.problem.distributions import quantiles
from excursion.problem.families import parse_distribution

# SciPy integrates these numerically, which takes from seconds to a minute.
SLOW = {"studentized_range", "levy_stable", "vonmises", "vonmises_line", "dpareto_lognorm"}
SLOW |= {"norminvgauss", "recipinvgauss", "irwinhall", "geninvgauss", "gausshyper", "genhyperbolic"}
FAMILIES = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}


def problem(distribution):
    return ex.Problem({"x": distribution, "u": "normal(0,1)"}, "y <= 1")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in FAMILIES]
)
@pytest.mark.slow
def test_every_family_of_scipy_gives_its_own_probabilities(name):
    distribution = getattr(stats, name)(*FAMILIES[name])
    domain = ex.Study(problem(distribution), size=1024).domain
    cut = distribution.ppf(0.7)
    below = domain.weights @ (domain.points[:, 0] <= cut)
    assert below == pytest.approx(distribution.cdf(cut), abs=0.03)
    far = domain.space.from_unit(special.ndtr(np.linspace(-8, 8, 9))[:, None] * np.ones(2))[:, 0]
    assert np.isfinite(far).all() and (np.diff(far) >= 0).all()


@pytest.mark.parametrize(
    "distribution", [stats.poisson(2), stats.geom(0.3), stats.rice(0.7), stats.zipf(6.6)]
)
def test_quantiles_reach_past_the_end_of_scipys(distribution):
    values = quantiles(distribution, np.array([-30.0, 0, 5, 8.5, 30]), "x")
    assert np.isfinite(values).all() and values[-1] >= values[-2] > values[-3]


def test_a_tail_that_scipy_cannot_sum_is_refused():
    with pytest.raises(ex.InputError, match="too heavy"):
        ex.Study(problem(stats.zipf(1.2)), size=64)


@pytest.mark.parametrize("count", [stats.randint(1, 9), stats.poisson(2), "binomial(5, 0.5)"])
def test_a_count_reaches_the_simulator_as_an_int(count):
    assert {type(design["x"]) for design in ex.Study(problem(count), size=64).ask(4)} == {int}


def test_a_plain_number_among_the_marginals_is_held_fixed():
    points = ex.from_distributions([stats.norm(), 2.5], 64, rng=0).points
    assert (points[:, 1] == 2.5).all() and points[:, 0].std() > 0.5


@pytest.mark.parametrize(
    ("family", "mean", "sd"),
    [
        *((name, 300, 30) for name in ("normal", "lognormal", "gumbel", "weibull", "gamma")),
        *((name, 300, 30) for name in ("uniform", "triangular", "truncnormal")),
        ("exponential", 3, 3),
        ("beta", 0.3, 0.1),
        ("poisson", 4, 2),
        ("binomial", 8, 2),
        ("integers", 3, 2**0.5),
    ],
)
def test_every_written_family_takes_its_mean_and_sd(family, mean, sd):
    distribution = parse_distribution(f"{family}(mean={mean}, sd={sd})")
    assert (distribution.mean(), distribution.std()) == pytest.approx((mean, sd), rel=1e-9)


def test_the_notice_gives_the_moments_so_that_a_mix_up_shows():
    notice = " ".join(ex.Study(problem("weibull(300, 30)"), size=64)._resolved.notices)
    assert "29.9" in notice and "0.12" in notice


@pytest.mark.parametrize(
    ("text", "parent", "low", "high"),
    [
        ("gamma(4, 2, low=3, high=9)", stats.gamma(4), 3, 9),
        ("poisson(2, low=1, high=4)", stats.poisson(2), 0, 4),
    ],
)
def test_any_family_may_be_truncated(text, parent, low, high):
    domain = ex.Study(problem(text), size=4096).domain
    x = domain.points[:, 0]
    assert low < x.min() and x.max() <= high
    exact = (parent.cdf(low + 2) - parent.cdf(low)) / (parent.cdf(high) - parent.cdf(low))
    assert domain.weights @ (x <= low + 2) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "poisson(mean=4, sd=1)",
        "weibull(mean=3, scale=2)",
        "normal(1, sd=-1)",
        "normal(0, 1, low=40)",
    ],
)
def test_a_distribution_that_cannot_be_is_refused(text):
    with pytest.raises(ex.InputError, match="the distribution"):
        parse_distribution(text)
