"""The float32 vector kernels against float64 and against exact answers."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import excursion as ex
from benchmarks import exact
from benchmarks.common import cube
from excursion.orthant.box.standardize import standardise
from excursion.orthant.estimators import tilting
from excursion.orthant.estimators.sov import Proposal
from excursion.orthant.estimators.union import Union
from excursion.orthant.simd import lanes, tables
from excursion.orthant.simd.streams import new_stream, uniform_block

PROPOSALS = {
    "plain": lambda box, matrix: Proposal.plain(matrix, box.lower, box.upper),
    "guided": tilting.ep_tilted,
    "minimax": lambda box, matrix: tilting.minimax(box, matrix)[0],
}


@pytest.mark.parametrize("proposal", PROPOSALS.values(), ids=PROPOSALS)
@pytest.mark.parametrize("limits", [(-np.inf, 2), (-6, 5), (-9, np.inf)])
def test_float32_follows_float64(proposal, limits):
    paths = proposal(*standardise(*cube(200), *limits)[0].factor())
    stream = new_stream(np.random.default_rng(0), 2)
    single, double = (paths.log_weights(stream, 64, 512, single=s) for s in (True, False))
    assert np.abs(single - double).max() < 2e-3
    assert abs(np.mean(single - double)) < paths.float32_error(double.mean())


def test_the_minimax_bound_holds_and_is_reached():
    proposal, bound = tilting.minimax(*standardise(0, 0.5 + 0.5 * np.eye(5), 2, 4)[0].factor())
    weights, _ = proposal.follow(np.random.default_rng(0).random((5, 20_000)))
    assert bound - 0.01 < weights.max() <= bound


def test_the_tables_of_the_lattice_keep_float64():
    x, levels = np.linspace(-9, 10, 3001), np.geomspace(1e-30, 1 - 1e-9, 3001)
    assert np.allclose([tables.cdf(v) for v in x], special.ndtr(x), 5e-14, 0)
    assert np.allclose([tables.quantile(v) for v in levels], special.ndtri(levels), 0, 5e-14)


def test_the_direction_numbers_are_scipys():
    directions = new_stream(np.random.default_rng(0), 1).directions
    engine = stats.qmc.Sobol(len(directions), scramble=False)
    for bit, numbers in enumerate(directions.T):
        # In Gray-code order, point 2^(bit + 1) - 1 is that direction number alone.
        point = engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated).random(1)[0]
        assert (point == sum((numbers >> k & 1) / 2 ** (k + 1) for k in range(16))).all()


def test_streams_are_stratified_uniform_and_independent():
    u = uniform_block(new_stream(np.random.default_rng(0), 2), 0, 1024, 300).reshape(300, 2, 1024)
    assert (np.sort((u[:256] * 1024).astype(int)) == np.arange(1024)).all()
    assert len(np.unique((u[:2, 0] * 32).astype(int), axis=1).T) == 1024
    assert stats.kstest(u[256:].ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef(u[256:].reshape(-1, 1024)) - np.eye(88)).max() < 5 / 32


@pytest.mark.parametrize("rest", ["independent", "residual"])
def test_the_union_is_exact_for_independent_noise_and_bounds_a_remainder(rest):
    loadings, limits, ends = np.full(40, 0.9), np.linspace(3.5, 2, 40), np.array([1, 17, 40])
    tiles = lanes.pack(loadings[:, None], np.arange(40))
    union = Union.build(
        tiles, limits, unconditioned=0.1, emphasis=limits, **{rest: 1 - loadings**2}
    )
    means = union.sums(new_stream(np.random.default_rng(0), 32), 0, 1024, ends) / 1024
    (upper, lower), error = means.mean(axis=0), 4 * means.std(axis=0).max(axis=0) / 32**0.5
    truth = [-np.expm1(exact.one_factor(loadings[:n], -np.inf, limits[:n]).log_value) for n in ends]
    assert (lower - error < truth).all()
    assert (upper + error > truth).all()
    assert (upper[-1] - error[-1] < truth[-1]) == (rest == "independent")


@pytest.mark.slow
def test_narrow_vectors_and_one_thread_give_the_same_answer(tmp_path):
    call = "ex.orthant_probability(0, 0.5 + 0.5 * np.eye(99), upper=1, atol=2e-4, rng=0).value"
    script = f"import numpy as np, excursion as ex; print({call})"
    settings = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_NUM_THREADS": "1",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings)
    here = ex.orthant_probability(0, 0.5 + 0.5 * np.eye(99), upper=1, atol=2e-4, rng=0)
    assert float(printed) == pytest.approx(here.value, rel=1e-5)
