"""The set of designs under uncertainty, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import excursion as ex
from excursion.sets.scenarios import sampling

UNIT = {"a": (0, 1), "b": (0, 1)}
NORMAL = stats.norm()


def table(function, n, seed=0, **bounds):
    unit = qmc.LatinHypercube(len(bounds), rng=np.random.default_rng(seed)).random(n)
    x = dict(zip(bounds, qmc.scale(unit, *np.transpose([*bounds.values()])).T, strict=True))
    y = function(**x)
    return x | (y if isinstance(y, dict) else {"y": y})


def assert_brackets(result, is_acceptable, found):
    safe, outer = result.safe.mask, result.outer.mask
    assert 0.1 < is_acceptable.mean() < 0.9
    assert is_acceptable[safe].all() and outer[is_acceptable].all()
    assert safe.sum() >= found * is_acceptable.sum()
    assert (~outer).sum() >= found * (~is_acceptable).sum()


def inputs_of(result):
    return result.excursion_set.domain.points.T


@pytest.fixture(scope="module")
def linear():
    return table(lambda a, b, u: a + b + 0.1 * u, 14, a=(-0.3, 1.3), b=(-0.1, 1.1), u=(-5.5, 5.5))


@pytest.fixture(scope="module")
def mixed(linear):
    inputs = {"a": ex.Real(0, 1, std=0.05), "b": ex.Real(0, 1, tolerance=0.05)}
    problem = ex.Problem(inputs, "y <= 1.4", environment={"u": NORMAL}, max_failure=1e-3)
    return ex.estimate(problem, linear, size=900)


def mixed_failure(a, b):
    return NORMAL.sf((1.4 - a - b - 0.05) / np.hypot(0.05, 0.1))


@pytest.mark.parametrize("target", [0.1, 1e-3, 1e-6])
def test_the_set_brackets_the_designs_that_fail_rarely_enough(linear, target):
    problem = ex.Problem(UNIT, "y <= 1.4", environment={"u": NORMAL}, max_failure=target)
    result = ex.estimate(problem, linear, table(lambda a, b: {}, 500, **UNIT))
    a, b = inputs_of(result)
    assert_brackets(result, NORMAL.sf((1.4 - a - b) / 0.1) <= target, found=0.9)
    assert result.check.passed


def test_the_sampling_error_is_charged():
    """The tail that is given up must hold no more than the target, and the other no less."""
    scores = 3 + np.random.default_rng(0).standard_normal((2000, 200))
    weights = np.exp(4.5 - 3 * scores) / 200

    def true_tail(sign):
        return NORMAL.cdf(sampling.quantile(-scores, weights, 1e-3, sign))

    assert np.mean(true_tail(1) > 1e-3) < 0.01 and np.mean(true_tail(-1) < 1e-3) < 0.01
    assert 0.3 < np.mean(true_tail(0) > 1e-3) < 0.7


def test_mixed_uncertainty_takes_the_probability_at_the_worst_case(mixed):
    assert_brackets(mixed, mixed_failure(*inputs_of(mixed)) <= 1e-3, found=0.93)
    truth = np.mean(mixed_failure(*inputs_of(mixed)) <= 1e-3)
    assert mixed.volume.lower <= truth <= mixed.volume.upper + 1e-12 < truth + 0.05


def test_each_design_has_its_probability_of_failure_and_a_bound(mixed):
    designs = {"a": np.array([0.2, 0.4, 0.5, 0.6, 0.9]), "b": np.array([0.5, 0.5, 0.6, 0.7, 0.9])}
    truth = mixed_failure(**designs)
    predicted = mixed.predict(designs)
    assert predicted["failure"] == pytest.approx(truth, rel=0.05)
    assert (truth <= predicted["failure_upper"]).all()
    assert (predicted["failure_upper"] < 1.2 * truth).all()
    assert predicted["verdict"].tolist() == ["inside"] * 2 + ["outside"] * 3
    assert predicted["y"] == pytest.approx(designs["a"] + designs["b"], abs=1e-3)

    frame = mixed.to_frame()
    assert (mixed_failure(frame.a, frame.b) <= frame.failure_upper + 1e-9).all()
    assert (frame.failure_upper[frame.conservative] <= 1e-3).all()


def test_safe_ranges_and_margins_speak_of_designs(mixed):
    assert mixed.ranges.volume > 0.2
    assert mixed_failure(*mixed.ranges.bounds[:, 1]) <= 1e-3
    (margin,) = mixed.margins
    assert 0 <= margin.margin < 0.05 and list(margin.design) == ["a", "b"]
    assert not mixed.safe.contains({"a": 0.51, "b": 0.51})[0]  # which is safe as drawn


def test_correlation_covers_the_environment_and_the_scatter(linear):
    problem = ex.Problem(
        {"a": ex.Real(0, 1, std=0.05), "b": (0, 1)},
        "y <= 1.4",
        environment={"u": NORMAL},
        correlation={("a", "u"): 0.8},
        max_failure=0.01,
    )
    result = ex.estimate(problem, linear, size=900)
    a, b = inputs_of(result)
    std = np.sqrt(0.05**2 + 0.1**2 + 2 * 0.8 * 0.05 * 0.1)
    assert_brackets(result, NORMAL.sf((1.4 - a - b) / std) <= 0.01, found=0.93)


def test_one_max_failure_is_for_any_limit_and_a_mapping_for_each():
    def outputs(a, u, v):
        return {"p": a + 0.2 * u, "q": a + 0.2 * v}

    runs = table(outputs, 14, a=(0, 1), u=(-3, 3), v=(-3, 3))

    def estimate(max_failure):
        environment = {"u": NORMAL, "v": NORMAL}
        problem = ex.Problem(
            {"a": (0, 1)}, ["p <= 1", "q <= 1"], environment=environment, max_failure=max_failure
        )
        return ex.estimate(problem, runs, size=200)

    together, each = estimate(0.02), estimate({"p": 0.02, "q": 0.1})
    (a,) = inputs_of(each)
    one = NORMAL.sf((1 - a) / 0.2)
    assert_brackets(each, one <= 0.02, found=0.9)
    assert_brackets(together, 1 - (1 - one) ** 2 <= 0.02, found=0.7)  # one limit alone rules out
    assert together.safe.mask.sum() > 0.9 * np.sum(1 - (1 - one) ** 2 <= 0.02)
    assert together.predict({"a": 0.6})["failure"] == pytest.approx(0.045, rel=0.05)
    assert each.predict({"a": 0.6})["q_failure"] == pytest.approx(0.02275, rel=0.05)


@pytest.mark.parametrize(
    ("function", "distribution", "failure"),
    [
        # Both tails fail, and the limit has no slope at the nominal scenario.
        (lambda a, u: a + 0.05 * u**2, NORMAL, lambda a: 2 * NORMAL.sf(np.sqrt((1 - a) / 0.05))),
        # It fails only in a band, well inside the reliability index.
        (
            lambda a, u: a + 0.5 * np.exp(-((u - 1) ** 2)),
            NORMAL,
            lambda a: np.where(a > 0.5, 1, 0),
        ),
        (lambda a, u: a + 0.1 * u, stats.poisson(1), lambda a: stats.poisson(1).sf((1 - a) / 0.1)),
        (lambda a, u: a + 0.1 * u, stats.gumbel_r(), lambda a: stats.gumbel_r.sf((1 - a) / 0.1)),
    ],
    ids=["two tails", "a band", "a count", "skewed"],
)
def test_other_ways_to_fail(function, distribution, failure):
    ends = distribution.ppf([1e-4, 1 - 1e-4])
    runs = table(function, 30, a=(0, 1), u=ends)
    problem = ex.Problem({"a": (0, 1)}, "y <= 1", environment={"u": distribution}, max_failure=1e-3)
    result = ex.estimate(problem, runs, {"a": np.linspace(0.003, 0.993, 100)})
    assert_brackets(result, failure(*inputs_of(result)) <= 1e-3, found=0.8)


def test_a_worst_case_between_the_listed_scenarios_is_found():
    """The peak moves with the design, and the model is so sure that a step's error would show."""

    def function(a, b, t):
        return b - 6 * (t - 0.21 - 0.53 * a) ** 2

    runs = table(function, 25, **UNIT, t=(0, 1))
    designs = {"a": np.tile(np.linspace(0, 1, 40), 2), "b": np.repeat([0.499, 0.501], 40)}
    result = ex.estimate(ex.Problem(UNIT, "y <= 0.5", environment={"t": (0, 1)}), runs, designs)
    assert_brackets(result, designs["b"] <= 0.5, found=0.95)


def test_a_peak_inside_a_tolerance_and_both_sides_of_a_band():
    runs = table(lambda a: np.sin(9 * a), 20, a=(-0.1, 1.1))
    problem = ex.Problem({"a": ex.Real(0, 1, tolerance=0.06)}, "-0.9 <= y <= 0.99")
    result = ex.estimate(problem, runs, size=300)
    built = np.sin(9 * (inputs_of(result) + np.linspace(-0.06, 0.06, 401)[:, None]))
    assert_brackets(result, (built.max(axis=0) <= 0.99) & (built.min(axis=0) >= -0.9), found=0.9)


def test_a_relative_tolerance_and_every_level_of_a_choice():
    runs = table(lambda a: a, 15, a=(0.8, 11.5))
    runs["site"] = np.resize(np.array(["north", "sea", "south"], object), 15)
    runs["y"] = runs["a"] + np.resize([0, 2, 1], 15)
    inputs = {"a": ex.Real(1, 10, tolerance="10%")}
    problem = ex.Problem(inputs, "y <= 8", environment={"site": ["north", "sea", "south"]})
    result = ex.estimate(problem, runs, size=200)
    assert_brackets(result, 1.1 * inputs_of(result)[0] + 2 <= 8, found=0.93)

    problem = ex.Problem(inputs, "y <= 8", environment={"site": ["north", "desert"]})
    result = ex.estimate(problem, runs, size=200)
    assert not result.safe.mask.any() and "no run has 'site' at 'desert'" in str(
        result.check.findings
    )


def test_whole_runs_do_not_make_a_range_of_the_environment_an_integer():
    t, a = np.tile(np.arange(1.0, 9), 3), np.linspace(0, 1, 24)
    runs = {"a": a, "t": t, "y": a - (t - 4.5) ** 2}
    result = ex.estimate(ex.Problem({"a": (0, 1)}, "y <= 0.5", environment={"t": (1, 8)}), runs)
    assert result.safe.mask.any() and inputs_of(result)[0][result.safe.mask].max() <= 0.5


@pytest.mark.parametrize(
    ("inputs", "environment", "name"),
    [
        ({"a": (0, 1)}, {"u": stats.norm(0, 2)}, "u"),
        ({"a": (0, 1)}, {"u": (-2, 9)}, "u"),
        ({"a": ex.Real(0, 1, std=0.15)}, {"u": stats.norm(0, 0.5)}, "a"),
        ({"a": ex.Real(0, 1, tolerance=0.3)}, {"u": (-2, 2)}, "a"),
    ],
)
def test_a_table_that_does_not_reach_the_scenarios_fails_the_check(inputs, environment, name):
    runs = table(lambda a, u: a + 0.02 * u, 12, a=(0, 1), u=(-2.5, 2.5))
    max_failure = None if isinstance(environment["u"], tuple) else 1e-3
    problem = ex.Problem(inputs, "y <= 0.9", environment=environment, max_failure=max_failure)
    result = ex.estimate(problem, runs, size=100)
    assert any(f"{name!r} reaches from" in finding for finding in result.check.findings)

    study = ex.Study(problem, runs, size=100)
    for run in study.ask(2):
        study.tell(run, run["a"] + 0.02 * run["u"])
    assert not any("do not reach" in finding for finding in study.result.check.findings)


def test_the_nugget_has_a_reserve_over_a_range():
    """Detail finer than the runs has many chances to break a limit within a tolerance."""
    runs = table(lambda a: a + 0.02 * np.sin(4000 * a), 40, a=(-0.05, 1.05))
    result = ex.estimate(ex.Problem({"a": ex.Real(0, 1, tolerance=0.01)}, "y <= 0.6"), runs, size=8)
    design_set = result.excursion_set
    one = design_set._on(ex.Domain([[0.6 - 0.01 - 0.045]]))
    assert one.coverage[0] > 0.98 and not one.conservative(0.8, rng=0).mask[0]


@pytest.mark.slow
@pytest.mark.parametrize("environment", [{"u": (-2, 2)}, {"u": NORMAL}], ids=["range", "random"])
def test_the_guarantee_holds_where_the_model_is_exact(environment):
    """Functions drawn from the prior, with a model that knows that prior."""
    kernel, is_random = ex.Gaussian([0.5, 2.5]), environment["u"] is NORMAL
    a, u = np.linspace(0, 1, 60), np.linspace(-4, 4, 801) if is_random else np.linspace(-2, 2, 81)
    held, certified, acceptable = [], 0, 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        frequencies = rng.standard_normal((2, 300)) / np.array(kernel.lengthscales)[:, None]
        phases, weights = rng.uniform(0, 2 * np.pi, 300), rng.standard_normal(300) / np.sqrt(150)

        def function(a, u, f=frequencies, phases=phases, weights=weights):
            return (
                np.cos(np.multiply.outer(a, f[0]) + np.multiply.outer(u, f[1]) + phases) @ weights
            )

        problem = ex.Problem(
            {"a": (0, 1)},
            "y <= 1",
            environment=environment,
            max_failure=0.05 if is_random else None,
        )
        runs = table(function, 8, seed, a=(0, 1), u=(-2.5, 2.5))
        fitted = ex.estimate(
            problem, runs, {"a": a}, 0.8, model=lambda x, y, _: ex.condition(x, y, kernel, 0)
        )
        breaks = function(*np.meshgrid(a, u, indexing="ij")) > 1
        failure = (
            breaks @ (NORMAL.pdf(u) / NORMAL.pdf(u).sum()) if is_random else breaks.any(axis=1)
        )
        held.append((failure[fitted.safe.mask] <= 0.05).all())
        certified += fitted.safe.mask.sum()
        acceptable += (failure <= 0.05).sum()
    assert np.mean(held) >= 0.8
    assert certified > acceptable / 4  # an empty set would always hold
