"""Each test fails without one safeguard: a charge to the reported error, or a cautious choice."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special

import excursion as ex
from benchmarks import exact
from excursion._core.cholesky import GIVEN, factorize
from excursion.orthant import GanMC, MonteCarlo, hmc, nested_monte_carlo
from excursion.orthant.box.standardize import standardise
from excursion.orthant.estimators import lattice, tilting
from excursion.orthant.estimators.base import REPLICATES, LogEstimate, Replicates, Target
from excursion.orthant.estimators.sov import Proposal
from excursion.orthant.simd.streams import new_stream

COVERAGE = special.erf(2**0.5)  # of ± 2 standard errors
HALF = 0.5 + 0.5 * np.eye(3)  # its orthant holds 1 / 4
# X, Y and their standardised sum.
SUM = np.array([[1, 0, 0.5**0.5], [0, 1, 0.5**0.5], [0.5**0.5, 0.5**0.5, 1]])


def independent(upper, **options):
    """The estimate and the exact logarithm. Genz's paths all weigh the same, so have no spread."""
    options = {"method": "genz", "rng": 0} | options
    p = ex.orthant_probability(0, np.eye(len(upper)), upper=upper, **options)
    return p, math.fsum(special.log_ndtr(upper))


def runs(case, count, **options):
    """Estimates under `count` seeds, and their errors in standard errors."""
    found = [
        ex.orthant_probability(0, case.cov, case.lower, case.upper, rng=seed, **options)
        for seed in range(count)
    ]
    return found, np.array([np.expm1(case.log_value - p.log_value) / p.rel_error for p in found])


def normal_paths(rng):
    """Replicates of weights with mean 0.5 and standard deviation 0.1."""
    return Replicates(
        lambda start, size: np.log(rng.normal(0.5 * size, 0.1 * size**0.5, REPLICATES)),
        LogEstimate,
        1.0,
    )


# Stopping


def test_widening_keeps_the_coverage_under_the_stopping_rule():
    rng = np.random.default_rng(0)
    found = [normal_paths(rng).refine(Target(atol=1.5e-3)) for _ in range(4000)]
    covered = [abs(math.exp(e.log_value) - 0.5) <= 2 * math.exp(e.log_error) for e in found]
    assert np.mean(covered) >= COVERAGE


def test_repeated_looks_do_not_put_a_value_on_one_side_of_itself():
    rng, target = np.random.default_rng(0), Target(max_samples=2**18, against=0.5)
    assert all(target.excess(normal_paths(rng).refine(target)) > 1 for _ in range(200))


# Variables set aside


def test_the_risk_set_aside_is_charged():
    p, truth = independent(np.append(1, np.full(120, 5.2)))
    assert p.rel_error / 2 < p.log_value - truth <= p.rel_error


def test_sampling_leaves_room_for_the_charge():
    p, truth = independent(np.append(0, np.full(120, 4.6)), method="mc", atol=5e-3)
    assert p.converged
    assert abs(p.log_value - truth) <= 4 * p.rel_error


def test_the_charge_fits_a_tight_tolerance():
    p, truth = independent(np.append(1, np.full(120, 4.5)), atol=1e-4, max_samples=4096)
    assert p.converged
    assert abs(p.log_value - truth) <= 4 * p.rel_error


def test_a_loose_tolerance_does_not_set_the_whole_risk_aside():
    p, truth = independent(np.full(120, 5.0), atol=0.01)
    assert abs(p.log_value - truth) <= 4 * p.rel_error < -truth / 10


# Rounding


@pytest.mark.parametrize("limit", [1, -9], ids=["float32", "float64"])
def test_the_rounding_of_paths_is_charged(limit):
    p, truth = independent(np.linspace(limit, limit + 1, 50))
    assert abs(p.log_value - truth) <= p.rel_error
    assert p.rel_error > 0


def test_a_tolerance_below_the_bias_of_float32_is_met_in_float64():
    p, truth = independent(np.linspace(0, 1, 10), rtol=1e-9, max_samples=4096)
    assert abs(p.log_value - truth) <= 4 * p.rel_error <= 4e-9


@pytest.mark.parametrize("first", [5.5, -3], ids=["each loss", "their sum"])
def test_small_losses_are_not_rounded_away(first):
    upper = np.append(first, np.full(400, 5.5))
    paths = Proposal.plain(np.eye(len(upper)), np.full(len(upper), -np.inf), upper)
    weights = paths.log_weights(new_stream(np.random.default_rng(0), 1), 0, 64, single=True)
    truth = math.fsum(special.log_ndtr(upper))
    assert np.abs(weights - truth).max() <= paths.float32_error(truth)


def test_the_rounding_of_the_lattice_is_charged():
    upper = np.array([0.3, 1, 2])
    box, matrix = standardise(0, np.eye(3), -np.inf, upper)[0].factor()
    found = lattice.integrate(box, matrix, Target(atol=1), np.random.default_rng(0))
    assert abs(found.log_value - math.fsum(special.log_ndtr(upper))) < found.rel_error


def test_the_union_claims_no_more_digits_than_float32_has():
    failure = 3 * special.ndtr(-7)  # joint exceedances add less than rounding
    with pytest.warns(ex.ExcursionWarning, match="budget"):
        p = ex.orthant_probability(
            0, 0.01 + 0.99 * np.eye(3), upper=7, atol=2e-6 * failure, max_samples=2**20, rng=0
        )
    assert abs(p.log_value + failure) <= p.std_error


def test_risks_too_small_for_float32_are_charged():
    p = ex.orthant_probability(0, HALF, upper=11, rng=0)
    assert abs(p.log_value + 3 * special.ndtr(-11)) <= p.std_error


# Events too rare to have been seen


def test_unseen_failures_of_a_determined_variable_are_charged():
    lost = integrate.quad(lambda s: math.exp(-s * s / 2) * math.erf(s / 2**0.5), 4.3, 12)[0]
    p = ex.orthant_probability(0, SUM, [-np.inf, -np.inf, -4.3], [0, 0, 9], method="genz", rng=0)
    assert abs(p.value - (0.25 - lost / math.sqrt(2 * math.pi))) <= 4 * p.std_error


@pytest.mark.parametrize("method", ["genz", "auto"])
def test_an_estimate_of_zero_has_an_error(method):
    # A tiny triangle at the origin, beside an independent block.
    side, cov = 1e-5, linalg.block_diag(SUM, HALF)
    lower, upper = [0, 0, *[-np.inf] * 4], [np.inf, np.inf, side / 2**0.5, 0, 0, 0]
    p = ex.orthant_probability(0, cov, lower, upper, method=method, atol=0.01, rng=0)
    assert p.value == 0
    assert side**2 / 2 / (2 * math.pi) / 4 <= p.std_error


def test_unseen_joint_exceedances_are_charged():
    found, scores = runs(exact.one_factor(np.full(3, 0.4), -np.inf, 4), 20)
    assert {p.method for p in found} == {"union"}
    assert np.abs(scores).max() <= 4


def test_the_union_stays_within_bonferroni():
    found, _ = runs(exact.one_factor(np.full(3, 0.1), -np.inf, 3), 20, atol=1e-3)
    risk = special.ndtr(-3)
    assert all(risk <= 1 - p.value <= 3 * risk * (1 + 1e-12) for p in found)


def test_a_pilot_with_few_effective_paths_is_not_believed():
    _, scores = runs(exact.one_factor(np.full(100, 0.4), -np.inf, -2), 10, rtol=0.9)
    assert np.abs(scores).max() <= 4


def test_unseen_crossings_in_the_remainder_are_charged():
    case = exact.one_factor(np.zeros(21), -np.inf, np.append(0, np.full(20, 4.6)))
    found, scores = runs(case, 10, method=GanMC("greedy", n_active=1), atol=0.01)
    assert any(p.remainder == 0 for p in found)
    assert np.abs(scores).max() <= 4


# Errors that combine


def test_blocks_share_the_tolerance_and_add_their_errors():
    one, count = exact.one_factor(np.full(6, 0.7), -np.inf, 0), 16
    case = exact.Problem(linalg.block_diag(*[one.cov] * count), -np.inf, 0, count * one.log_value)
    found, scores = runs(case, 12, rtol=1e-3)
    assert all(p.converged for p in found)
    assert np.abs(scores).max() <= 4


def test_the_error_of_the_core_is_carried():
    case = exact.one_factor(np.full(6, 0.7), -np.inf, np.array([0, 0, 0, 6, 6, 6]))
    _, scores = runs(case, 5, method=GanMC("greedy", n_active=3, core=MonteCarlo()), atol=0.03)
    assert np.abs(scores).max() <= 4


def test_noise_in_the_pilot_does_not_overrun_the_budget():
    for seed in range(10):
        result = nested_monte_carlo(
            lambda n, rng: rng.normal(size=(n, 1)),
            lambda w, m, rng: 0.05 * w + rng.normal(size=(len(w), m)),
            lambda w, z: z,
            budget=1e4,
            rng=seed,
        )
        assert result.n_outer + result.n_outer * result.n_inner <= 1e4
        assert abs(result.value) <= 4 * result.std_error


# Factors and proposals


def test_tiny_pivots_are_passed_over():
    # Taken in order, each point of a smooth curve is all but determined by those before it.
    x = np.linspace(0, 1, 200)
    cov = np.exp(-((x[:, None] - x) ** 2) / 0.1)
    found = factorize(lambda r, c: cov[np.ix_(r, c)], len(x), GIVEN, weights=2 - x)
    assert (
        np.abs(found.matrix @ found.matrix.T - cov[np.ix_(found.order, found.order)]).max() < 1e-9
    )


def test_a_guided_proposal_is_wide_enough_to_keep_its_weights_even():
    case = exact.markov(0.9, -np.inf, np.full(60, -2.0))
    proposal = tilting.ep_tilted(*standardise(0, case.cov, case.lower, case.upper)[0].factor())
    log_weights, _ = proposal.follow(np.random.default_rng(0).random((60, 20_000)))
    weights = np.exp(log_weights - case.log_value)
    assert abs(weights.mean() - 1) <= 4 * weights.std() / len(weights) ** 0.5
    assert len(weights) / (weights @ weights) > 2 / 3  # the share of paths that are effective


# Hamiltonian chains


def test_a_trajectory_that_bounces_without_end_is_refused():
    points, walls = np.full((1, 1), 5e-8), (np.zeros(1), np.full(1, 1e-7))
    assert hmc.advance(points, np.ones((1, 1)), np.eye(1), *walls) == 1
    assert points[0, 0] == 5e-8


def test_chains_that_cannot_move_are_not_passed_off_as_draws():
    with pytest.raises(ex.InputError, match="too close together"):
        ex.sample_truncated(0, HALF, 0, 1e-7, size=20, sampler="hmc", rng=0)
