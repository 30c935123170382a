import subprocess
import sys

import numpy as np
import pytest
from scipy import special

import excursion as ex
from benchmarks.common import REFERENCE, plane

SQUARE = [(0, 1)] * 2


@pytest.mark.parametrize("name", ["matern52", "gaussian"])
def test_the_vorobev_expectation_matches_kriginv(name):
    excursion_set = ex.ExcursionSet(plane(name), ex.grid(SQUARE, 100), below=1)
    case, expectation = REFERENCE["plane"][name]["known_mean"], excursion_set.vorobev_expectation()
    assert excursion_set.expected_volume == pytest.approx(case["expected_volume"], abs=1e-9)
    assert 0 <= expectation.volume - excursion_set.expected_volume < 1e-4
    # KrigInv interpolates between neighbouring coverages.
    assert (
        excursion_set.coverage[~expectation.mask].max()
        <= case["vorobev_level"]
        <= expectation.level
    )


def test_coverage_and_quantiles_follow_their_definitions():
    gp, domain = plane("matern52"), ex.sobol(SQUARE, 500, rng=0)
    below, above = (ex.ExcursionSet(gp, domain, **{side: 1}) for side in ("below", "above"))
    prediction = gp.predict(domain.points)
    assert below.coverage == pytest.approx(special.ndtr((1 - prediction.mean) / prediction.std))
    assert above.coverage == pytest.approx(1 - below.coverage, abs=1e-12)
    assert np.array_equal(below.quantile(0.9).mask, below.coverage >= 0.9)
    assert below.quantile(0).mask.all()
    elsewhere = np.random.default_rng(1).random((200, 2))
    assert np.array_equal(
        below.quantile(0.9).contains(elsewhere), below.coverage_at(elsewhere) >= 0.9
    )


def test_volumes_against_brute_force():
    rng = np.random.default_rng(0)
    domain = ex.Domain(rng.random((300, 2)), rng.random(300))
    excursion_set = ex.ExcursionSet(plane("matern52"), domain, below=1)
    inside = excursion_set.gp.sample(domain.points, 20_000, rng=1) <= 1
    guess, volume, volumes = (
        excursion_set.vorobev_expectation(),
        excursion_set.volume(0.9, rng=2),
        inside @ domain.weights,
    )
    for found, draws in [
        (guess.wrongly_included, ~inside & guess.mask),
        (guess.wrongly_excluded, inside & ~guess.mask),
        (excursion_set.vorobev_deviation, inside ^ guess.mask),
        (volume.value, inside),
    ]:
        draws = draws @ domain.weights
        assert abs(found - draws.mean()) < 4 * draws.std() / np.sqrt(len(draws))
    limits = np.quantile(volumes, [0.05, 0.95])
    assert [volume.lower, volume.upper] == pytest.approx(limits, abs=6 * volume.limit_error)


def test_domains():
    assert ex.grid([(0, 1), (2, 4)], [2, 3]).points.tolist()[:4] == [[0, 2], [0, 3], [0, 4], [1, 2]]
    domain = ex.sobol([(2, 4)] * 3, 100, rng=0)
    assert domain.weights.sum() == pytest.approx(1)
    assert domain.points.mean(axis=0) == pytest.approx(3, abs=0.02)
    assert np.array_equal(domain.points, ex.sobol([(2, 4)] * 3, 100, rng=0).points)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gp, d: ex.ExcursionSet(gp, d), "give below= or above="),
        (lambda gp, d: ex.ExcursionSet(gp, d, below=0, above=1), "ends swapped"),
        (lambda gp, d: ex.ExcursionSet(gp, d, below=np.nan), "NaN"),
        (lambda gp, d: ex.ExcursionSet(gp, d.points, below=1), "Domain"),
        (lambda gp, d: ex.ExcursionSet(gp, ex.grid([(0, 1)], 5), below=1), "1 inputs"),
        (lambda gp, d: ex.ExcursionSet(gp, d, below=1).conservative(95), "give 0.95"),
        (lambda gp, d: ex.ExcursionSet(gp, d, below=1).conservative(method="x"), "choose from"),
        (
            lambda gp, d: ex.ExcursionSet(gp, d, below=1).quantile(0.5).contains([[1, 2, 3]]),
            "shape",
        ),
        (lambda gp, d: ex.grid([(1, 0)], 5), "swapped"),
        (lambda gp, d: ex.grid([(0, 1)] * 6, 100), "Sobol'"),
        (lambda gp, d: ex.Domain(d.points, -d.weights), "negative"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ex.InputError, match=message):
        call(plane("matern52"), ex.grid(SQUARE, 5))


def test_the_default_path_loads_neither_torch_nor_matplotlib():
    script = """
import sys, excursion as ex
ex.ExcursionSet(ex.fit([0, 1, 2, 3], [0, 1, 3, 2]), ex.grid([(0, 3)], 9), below=2).conservative()
print(sorted({"torch", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_the_vorobev_deviation_is_the_mean_volume_of_the_symmetric_difference():
    excursion_set = ex.ExcursionSet(plane("matern52"), ex.grid(SQUARE, 15), below=1)
    inside = excursion_set.gp.sample(excursion_set.domain.points, 4000, rng=0) <= 1
    wrong = (inside != excursion_set.vorobev_expectation().mask).mean(axis=1)
    assert excursion_set.vorobev_deviation == pytest.approx(
        wrong.mean(), abs=4 * wrong.std() / 4000**0.5
    )
