import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import excursion as ex
from benchmarks import exact
from benchmarks.common import REFERENCE, cube

METHODS = ["auto", "ganmc", "gmc", "genz", "ghk", "tilting", "mc"]
WEIGHTED = METHODS[:-1]
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)


def half(d):
    return 0.5 + 0.5 * np.eye(d)


def assert_near(p, truth, other_error=0.0):
    assert abs(p.value - truth) <= 4 * np.hypot(p.std_error, other_error) + 1e-12 * truth


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_repeats_bit_for_bit(method):
    a, b, c = (
        ex.orthant_probability(0, half(60), upper=2, method=method, atol=3e-3, rng=seed)
        for seed in (1, 1, 2)
    )
    assert a == b
    assert a.value != c.value


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("d", [2, 3, 40])
def test_equicorrelated_orthant(method, d):
    p = ex.orthant_probability(0, half(d), upper=0, method=method, rtol=0.02, rng=0)
    assert p.converged
    assert p.std_error <= 0.02 * p.value
    assert_near(p, 1 / (d + 1))


def test_equicorrelated_orthant_in_1100_dimensions():
    assert_near(ex.orthant_probability(0, half(1100), upper=0, rtol=0.01, rng=0), 1 / 1101)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", REFERENCE["cube6"][:2], ids=lambda case: str(case["threshold"]))
def test_cube(method, case):
    p = ex.orthant_probability(
        *cube(1000), upper=case["threshold"], method=method, atol=2e-3, rng=0
    )
    assert_near(p, case["probability"], case["std_error"])


@pytest.mark.parametrize("method", ["auto", "tilting"])
def test_rare_cube(method):
    p = ex.orthant_probability(*cube(1000), upper=3, method=method, rtol=0.03, rng=0)
    assert_near(p, 1.66e-9, 2e-11)


@pytest.mark.parametrize("method", ["auto", "genz", "ghk", "tilting"])
@pytest.mark.slow
def test_the_logarithm_survives_underflow(method):
    p = ex.orthant_probability(0, np.eye(1100), upper=0, method=method, rng=0)
    assert (p.value, p.converged) == (0, True)
    assert p.log_value == pytest.approx(-762.461899, abs=1e-6 + p.rel_error)
    assert "exp(" in repr(p)


@pytest.mark.parametrize("method", WEIGHTED)
def test_far_tail(method):
    p = ex.orthant_probability(0, np.eye(3), lower=[0, 9, 0], method=method, rng=0)
    assert p.value == pytest.approx(2.821471e-20, rel=1e-6, abs=0)


def test_one_variable_far_out():
    assert ex.orthant_probability(0, [[1]], 40, 41).log_value == pytest.approx(-804.608442)


@pytest.mark.parametrize("limit", [-3, -12, -30])
def test_correlated_far_tails(limit):
    case = exact.one_factor(np.linspace(0.3, 0.8, 12), -np.inf, limit)
    p = ex.orthant_probability(0, case.cov, upper=limit, rng=0)
    assert abs(p.log_value - case.log_value) <= 4 * p.rel_error <= 4e-3


@pytest.mark.parametrize("two_sided", [False, True])
def test_near_one_resolves_the_complement(two_sided):
    case = exact.one_factor(np.full(200, 0.95), -6.5 if two_sided else -np.inf, 6.5)
    p = ex.orthant_probability(0, case.cov, case.lower, case.upper, atol=2e-11, rng=0)
    assert abs(p.log_value - case.log_value) <= 4 * p.std_error < 0.1 * -case.log_value


@pytest.mark.parametrize("correlation", [-0.999999, -0.6, 0.3, 0.999999])
def test_two_variables_are_exact(correlation):
    cov = [[1, correlation], [correlation, 1]]
    p = ex.orthant_probability(0, cov, upper=0)
    assert (p.method, p.std_error) == ("exact", 0)
    assert p.value == pytest.approx(0.25 + np.arcsin(correlation) / (2 * np.pi), rel=1e-9)
    box = stats.multivariate_normal.cdf(
        [1, 2], cov=cov, lower_limit=[-0.5, 0.2], allow_singular=True
    )
    assert ex.orthant_probability(0, cov, [-0.5, 0.2], [1, 2]).value == pytest.approx(
        box, abs=1e-10
    )


def test_two_variables_far_out():
    case = exact.one_factor(np.array([0.7, -0.5]), np.array([20.0, 3]), np.inf)
    p = ex.orthant_probability(0, case.cov, case.lower)
    assert p.log_value == pytest.approx(case.log_value, abs=1e-8)


def test_independent_blocks_multiply():
    from scipy.linalg import block_diag

    cov = block_diag(half(2), [[4]], half(5), half(7))
    order = np.random.default_rng(0).permutation(len(cov))
    p = ex.orthant_probability(0, cov[np.ix_(order, order)], upper=0, rng=0)
    assert p.converged
    assert_near(p, 1 / 3 / 2 / 6 / 8)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_variables_reduce(method):
    def run(mean, cov, **limits):
        return ex.orthant_probability(mean, cov, **limits, method=method, atol=2e-3, rng=0)

    assert_near(run(0, np.diag([1e-14, 1]), upper=0), 0.25)
    assert_near(run(0, half(3)[np.ix_([0, 1, 2, 1], [0, 1, 2, 1])], upper=[0, 3, 0, 0]), 0.25)
    assert_near(run(0, [[1, -2], [-2, 4]], upper=[1, 2]), special.erf(2**-0.5))
    assert_near(run([0, 5], np.diag([1, 0]), upper=[0, 5]), 0.5)
    assert run([0, 5], np.diag([1, 0]), upper=[0, 4]).value == 0
    assert_near(run(0, half(4), upper=[0, np.inf, 0, np.inf]), 1 / 3)
    assert (run(0, half(4)).value, run(0, half(4)).std_error) == (1, 0)
    assert run(0, half(2), upper=[-np.inf, 1]).value == 0
    assert run(0, half(2), lower=[1, 0], upper=1).value == 0


@pytest.mark.parametrize("method", METHODS)
def test_low_rank(method):
    # 300 directions in the plane cut out very nearly a disc.
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    cov = np.cos(angles[:, None] - angles)
    truth = (
        integrate.quad(lambda a: -np.expm1(-2 / np.cos(a) ** 2), 0, np.pi / 300)[0] * 300 / np.pi
    )
    assert_near(ex.orthant_probability(0, cov, upper=2, method=method, atol=2e-3, rng=0), truth)


def test_a_singular_matrix_in_float32():
    x = np.linspace(0, 1, 200)
    cov = np.exp(-((x[:, None] - x) ** 2) / 0.1)
    p, q = (ex.orthant_probability(0, c, upper=1, rng=0) for c in (cov, cov.astype(np.float32)))
    assert_near(p, q.value, q.std_error)


def test_narrow_intervals():
    p = ex.orthant_probability(0, half(4), 1, 1 + 1e-9, rng=0)
    density = stats.multivariate_normal.pdf(np.ones(4), cov=half(4))
    assert p.value == pytest.approx(density * 1e-36, rel=1e-5, abs=0)


def test_a_tolerance_past_float32():
    p = ex.orthant_probability(0, half(3), upper=0, atol=1e-7, rng=0)
    assert p.converged
    assert_near(p, 0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [2, 0], "upper": [1, 1]}, r"lower\[0\] = 2.0 exceeds upper\[0\] = 1.0"),
        ({"cov": [[1, 1.5], [1.5, 1]]}, "not positive semi-definite"),
        ({"cov": [[1e-14, 1.5e-7], [1.5e-7, 1]], "upper": 0}, "not positive semi-definite"),
        ({"cov": 1.9 * np.eye(3) - 0.9}, "not positive semi-definite"),
        ({"cov": 1.01 * np.eye(400) - 0.01, "upper": 1}, "not positive semi-definite"),
        ({"cov": [[-1]]}, "variance"),
        ({"cov": [[1, np.nan], [np.nan, 1]]}, r"cov\[0, 1\] is NaN"),
        ({"cov": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"cov": np.ones((2, 3))}, "square"),
        ({"cov": np.broadcast_to(1.0, (50_000, 50_000))}, "70 GB"),
        ({"mean": [0, 0, 0]}, "mean has shape"),
        ({"upper": [0, np.nan]}, r"upper\[1\] is NaN"),
        ({"method": "best"}, "choose from"),
        ({"atol": -1}, "negative"),
        ({"rng": "seed"}, "not a valid seed"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ex.InputError, match=message):
        ex.orthant_probability(**{"mean": 0, "cov": np.eye(2)} | arguments)


@pytest.mark.parametrize("method", METHODS)
def test_a_spent_budget_warns(method):
    with pytest.warns(ex.ExcursionWarning, match="max_samples"):
        p = ex.orthant_probability(
            0, half(30), upper=1, method=method, atol=1e-9, max_samples=3000, rng=0
        )
    assert not p.converged


@pytest.mark.parametrize("method", METHODS)
def test_no_crossing_still_has_an_error(method):
    case = exact.one_factor(np.full(80, 0.9), -np.inf, 6.0)
    p = ex.orthant_probability(0, case.cov, upper=6, method=method, rng=0)
    assert p.std_error > 0
    assert_near(p, np.exp(case.log_value))


def test_a_few_variables_reach_digits_that_float32_lacks():
    loadings, upper = np.array([0.5, -0.3, 0.6, 0.2, 0.4]), np.array([1, 2, np.inf, 1.5, 3])
    case = exact.one_factor(loadings, np.array([-2, -np.inf, -1, -np.inf, -1.5]), upper)
    runs = [
        ex.orthant_probability(0, case.cov, case.lower, case.upper, atol=5e-8, rng=seed)
        for seed in range(30)
    ]
    assert all(p.method == "lattice" and p.converged for p in runs)
    scores = np.abs([(p.value - np.exp(case.log_value)) / p.std_error for p in runs])
    assert np.mean(scores < 2) >= 0.85 and scores.max() < 5


@pytest.mark.slow
def test_error_bars_cover():
    from benchmarks.error_bars import score

    scores = np.array([score("auto", seed) for seed in range(60)])
    assert np.mean(np.abs(scores) <= 2) >= 0.88  # two binomial errors under 0.95
    assert np.median(np.abs(scores)) > 0.1  # and are not simply huge


def random_box(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(3, 12)
    root = rng.standard_normal((d, rng.integers(2, 2 * d)))
    cov = root @ root.T
    std = np.sqrt(np.diag(cov))
    lower = np.where(rng.random(d) < 0.5, -np.inf, -std * rng.uniform(0.5, 3, d))
    return rng, cov, lower, std * rng.uniform(0.5, 3, d)


@quick
@given(st.integers(0, 10**6))
def test_order_scale_and_shift_do_not_matter(seed):
    rng, cov, lower, upper = random_box(seed)
    order, mean = rng.permutation(len(cov)), rng.standard_normal(len(cov))
    scale = 10 ** rng.uniform(-8, 8, len(cov))
    moved = [((v + mean) * scale)[order] for v in (0, lower, upper)]
    p = ex.orthant_probability(0, cov, lower, upper, rtol=3e-3, rng=1)
    scaled = (cov * np.outer(scale, scale))[np.ix_(order, order)]
    q = ex.orthant_probability(moved[0], scaled, *moved[1:], rtol=3e-3, rng=2)
    assert_near(p, q.value, q.std_error)


@quick
@given(st.integers(0, 10**6))
def test_monotone_and_within_bonferroni(seed):
    rng, cov, lower, upper = random_box(seed)
    p = ex.orthant_probability(0, cov, lower, upper, rtol=3e-3, rng=1)
    wider = ex.orthant_probability(0, cov, lower, upper + rng.random(len(cov)), rtol=3e-3, rng=2)
    assert wider.value >= p.value - 4 * np.hypot(p.std_error, wider.std_error)
    std = np.sqrt(np.diag(cov))
    risk = special.ndtr(lower / std) + special.ndtr(-upper / std)
    assert 1 - risk.sum() - 4 * p.std_error <= p.value <= 1 - risk.max() + 4 * p.std_error
