"""Section 3 of the paper, on g = W + 3 ε: A = 10 and B = 9."""

import numpy as np
import pytest

import excursion as ex
from excursion.orthant import nested_monte_carlo
from excursion.orthant.ganmc.nested import optimal_inner

A, B, COSTS, BUDGET, SEEDS = 10, 9, (16, 1), 4000, 600
SPREAD = 4 * np.sqrt(2 / SEEDS)  # four relative errors of a sample variance


def run(seed, **options):
    return nested_monte_carlo(
        lambda n, rng: rng.normal(size=(n, 1)),
        lambda w, m, rng: w + 3 * rng.normal(size=(len(w), m)),
        lambda w, z: z,
        **{"budget": BUDGET, "costs": COSTS, "rng": seed} | options,
    )


def variance(m):
    return np.var([run(seed, n_inner=m).value for seed in range(SEEDS)])


@pytest.mark.parametrize("m", [1, 4, 30])
def test_proposition_2(m):
    n = BUDGET // (COSTS[0] + m)
    results = [run(seed, n_inner=m) for seed in range(SEEDS)]
    expected = A / n - (m - 1) / (n * m) * B
    assert results[0].n_outer == n
    assert np.var([r.value for r in results]) == pytest.approx(expected, rel=SPREAD)
    assert np.mean([r.std_error**2 for r in results]) == pytest.approx(expected, rel=0.05)


def test_corollary_1_by_simulation():
    best = optimal_inner(A - B, B, *COSTS)
    assert best == 12
    assert variance(best) < min(variance(2), variance(100))


def test_corollary_1_rounds_to_the_best_whole_number():
    m = np.arange(1, 1001)
    for between, within, outer, inner in np.exp(np.random.default_rng(0).normal(size=(200, 4))):
        cost = (between + within / m) * (outer + inner * m)
        assert optimal_inner(between, within, outer, inner) == m[cost.argmin()]


def test_proposition_3():
    m, (c, beta) = 12, COSTS
    assert m > 2 * c * B / (c * B + beta * (A - B))
    gain = ((m - 2) * c * B + m * beta * (B - A)) / (A * (c + beta) * m)
    assert variance(m) / variance(1) == pytest.approx(1 - gain, rel=1.5 * SPREAD)


def test_the_pilot_removes_the_inner_noise_from_the_spread_of_the_means():
    results = [run(seed, budget=3e5) for seed in range(20)]
    assert np.mean([r.between for r in results]) == pytest.approx(A - B, abs=0.1)
    assert np.mean([r.within for r in results]) == pytest.approx(B, abs=0.2)
    assert np.median([r.n_inner for r in results]) == pytest.approx(12, abs=1)


@pytest.mark.parametrize("options", [{"budget": None}, {"budget": 1}, {"costs": (1, 0)}])
def test_bad_budgets(options):
    with pytest.raises(ex.InputError):
        run(0, **options)
