"""Several limits, against exact answers and sample paths."""

import itertools
import operator
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special, stats

import excursion as ex
from excursion.acquisition.criteria import CRITERIA

METHODS = ["auto", "ganmc"]
PATHS = 20_000
SQUARE = ex.grid([(0, 1)] * 2, 13)
X = ex.sobol([(0, 1)] * 2, 16, rng=0).points
STRESS = ex.condition(X, {"stress": X[:, 0] + 0.3 * np.sin(4 * X[:, 1])}, ex.Matern52(0.7, 0.3))
PITCH = ex.condition(X, {"pitch": X[:, 1] - 0.3 * X[:, 0] ** 2}, ex.Matern52(0.7, 0.3))

LOW = ex.ExcursionSet(STRESS, SQUARE, below=0.8)
BAND = ex.ExcursionSet(PITCH, SQUARE, above=0.1, below=0.7)
HIGH = ex.ExcursionSet(STRESS, SQUARE, above=1.0)

# Each set, and the same in terms of the outputs' values.
CASES = {
    "band": (BAND, lambda s, p: (p >= 0.1) & (p <= 0.7)),
    "and": (LOW & BAND, lambda s, p: (s <= 0.8) & (p >= 0.1) & (p <= 0.7)),
    "or": (LOW | BAND, lambda s, p: (s <= 0.8) | ((p >= 0.1) & (p <= 0.7))),
    "tree": ((LOW & BAND) | HIGH, lambda s, p: ((s <= 0.8) & (p >= 0.1) & (p <= 0.7)) | (s >= 1)),
}


def standard(lengthscale=0.01):
    """Standard normal values on [0, 1], of which the one run says nothing."""
    return ex.condition([1e6], [0.0], ex.Gaussian(lengthscale), 0)


def error_of(share):
    return np.sqrt(share * (1 - share) / PATHS)


@pytest.fixture(scope="module")
def paths():
    return STRESS.sample(SQUARE.points, PATHS, rng=1), PITCH.sample(SQUARE.points, PATHS, rng=2)


def couplings(paths, mask):
    """Pairings of the outputs' paths: as drawn, and with their failures together or apart."""
    stress, pitch = (each[:, mask] for each in paths)
    yield stress, pitch
    orders = []
    for values, inside in ((stress, stress <= 0.8), (pitch, np.abs(pitch - 0.4) <= 0.3)):
        surprises = inside != (inside.mean(axis=0) > 0.5)
        orders.append(values[np.argsort(surprises.sum(axis=1), kind="stable")])
    yield orders[0], orders[1]
    yield orders[0], orders[1][::-1]


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (0.3, 0.3 + 1e-7), (8, 8.001), (-30.5, -30), (25, 26)]
)
def test_the_coverage_of_a_band_keeps_its_digits(low, high):
    excursion_set = ex.ExcursionSet(standard(), ex.Domain([0.0]), above=low, below=high)
    exact = integrate.quad(stats.norm.pdf, low, high, epsabs=0)[0]
    np.testing.assert_allclose(excursion_set.coverage, exact, rtol=1e-6)


def test_bands_too_sure_for_a_float_are_still_ranked():
    excursion_set = ex.ExcursionSet(standard(), ex.Domain([0.0]), above=-40, below=40)
    assert excursion_set.coverage == 1
    assert excursion_set._pointwise.log_odds == pytest.approx(-special.log_ndtr(-40) - np.log(2))


def test_the_coverage_of_and_and_or():
    a, b = LOW.coverage, BAND.coverage
    np.testing.assert_allclose((LOW & BAND).coverage, a * b, atol=1e-14)
    np.testing.assert_allclose((LOW | BAND).coverage, a + b - a * b, atol=1e-14)
    np.testing.assert_allclose((LOW | HIGH).coverage, a + HIGH.coverage, atol=1e-14)
    np.testing.assert_allclose((LOW & LOW).coverage, a, atol=1e-14)
    np.testing.assert_allclose((LOW | (LOW & BAND)).coverage, a, atol=1e-14)
    assert not (LOW & HIGH).coverage.any()
    assert ((LOW & BAND).quantile(0.6).mask == (a * b >= 0.6)).all()


@pytest.mark.parametrize("seed", range(40))
def test_random_trees_against_enumeration(seed):
    rng, domain = np.random.default_rng(seed), ex.Domain([0.2, 0.5, 0.9])
    models = [ex.condition([0, 1], rng.normal(size=2), ex.Matern52(0.5)) for _ in range(3)]
    cuts, middles = [-1.0, 0.0, 0.5], np.array([-2, -0.5, 0.25, 1])
    cells = np.array([*itertools.product(range(4), repeat=3)]).T

    def tree(depth):
        if depth and rng.random() < 0.8:
            join = [operator.and_, operator.or_][rng.integers(2)]
            parts = [tree(depth - 1) for _ in range(rng.integers(2, 4))]
            return tuple(reduce(join, each) for each in zip(*parts, strict=True))
        k, (low, high) = rng.integers(3), np.sort(rng.choice(cuts, 2, replace=False))
        ends = [{"above": low}, {"below": high}, {"above": low, "below": high}][rng.integers(3)]
        y = middles[cells[k]]
        holds = (y >= ends.get("above", -np.inf)) & (y <= ends.get("below", np.inf))
        return ex.ExcursionSet(models[k], domain, **ends), holds

    excursion_set, holds = tree(3)
    edges = np.array([-np.inf, *cuts, np.inf])[:, None]
    laws = [gp.predict(domain.points) for gp in models]
    each = [np.diff(special.ndtr((edges - at.mean) / at.std), axis=0) for at in laws]
    exact = holds @ np.prod([each[k][cells[k]] for k in range(3)], axis=0)
    np.testing.assert_allclose(excursion_set.coverage, exact, atol=1e-12)
    np.testing.assert_allclose(
        excursion_set._pointwise.complement().coverage, 1 - exact, atol=1e-12
    )

    # The bounds hold too if one normal score drives every output, in any directions.
    scores, steps = special.ndtri((np.arange(4000) + 0.5) / 4000)[:, None], 9 / 4000
    least, most = excursion_set._pointwise.frechet_bounds()
    for signs in itertools.product([1], [1, -1], [1, -1]):
        values = [at.mean + s * scores * at.std for at, s in zip(laws, signs, strict=True)]
        share = holds.reshape(4, 4, 4)[tuple(np.searchsorted(cuts, values))].mean(axis=0)
        assert (1 - share <= excursion_set._pointwise.risk + steps).all()
        assert (least - steps <= share).all() and (share <= most + steps).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_the_sets_hold_however_the_outputs_are_coupled(paths, case, method):
    excursion_set, meets = CASES[case]
    safe, outer = (
        excursion_set.conservative(0.9, method, rng=0),
        excursion_set.outer(0.9, method, rng=0),
    )
    assert 0 < safe.volume < excursion_set.expected_volume < outer.volume < 1
    assert outer.mask[safe.mask].all()
    for estimate, mask, wanted in ((safe, safe.mask, True), (outer, ~outer.mask, False)):
        held = min((meets(*pair) == wanted).all(axis=1).mean() for pair in couplings(paths, mask))
        error = 4 * np.hypot(error_of(held), estimate.std_error)
        assert 0.9 <= estimate.probability <= held + error
        assert (estimate.contains(SQUARE.points) == estimate.mask).all()
        if wanted and case in ("band", "and"):  # disjoint failures attain the bound
            assert estimate.probability >= held - error - 0.005


@pytest.mark.parametrize("method", METHODS)
def test_a_band_is_one_event(method):
    # Either side of a run, a straight path leaves by the top and by the bottom at once.
    gp, domain = ex.condition([0.0], [0.0], ex.Gaussian(1), 0), ex.Domain([-0.01, 0.01])
    end = special.ndtri(0.98) * gp.predict([0.01]).std.item()
    band = ex.ExcursionSet(gp, domain, above=-end, below=end)
    sides = ex.ExcursionSet(gp, domain, above=-end) & ex.ExcursionSet(gp, domain, below=end)
    for excursion_set in (band, sides):
        safe = excursion_set.conservative(0.95, method, rng=0)
        assert safe.mask.all()
        assert safe.probability == pytest.approx(0.96, abs=4 * safe.std_error + 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_narrow_band_on_a_rough_mixture(rough, method):
    excursion_set, draws = rough
    safe = excursion_set.conservative(0.8, method, rng=0)
    held = (np.abs(draws[:, safe.mask] - 0.5) <= 0.12).all(axis=1).mean()
    assert safe.mask.sum() > 3
    assert 0.8 <= safe.probability <= held + 4 * np.hypot(error_of(held), safe.std_error)


@pytest.fixture(scope="module")
def rough():
    x = np.linspace(0, 1, 9)
    smooth = ex.condition(x, 0.3 + 0.4 * x, ex.Matern52(0.6, 0.1))
    components = tuple(replace(smooth.components[0], nugget=r) for r in (0.001, 0.002))
    gp = replace(smooth, components=components, weights=np.array([0.7, 0.3]))
    excursion_set = ex.ExcursionSet(gp, ex.grid([(0.01, 0.99)], 40), above=0.38, below=0.62)
    return excursion_set, gp.sample(excursion_set.domain.points, PATHS, rng=1)


def test_the_joint_set_beats_an_equal_split_of_the_risk():
    domain = ex.grid([(0, 1)] * 2, 30)
    parts = [
        ex.ExcursionSet(STRESS, domain, below=0.6),
        ex.ExcursionSet(PITCH, domain, above=0.1, below=0.7),
    ]
    split = np.all([part.conservative(0.975, rng=0).mask for part in parts], axis=0)
    assert (parts[0] & parts[1]).conservative(0.95, rng=0).mask.sum() > split.sum() > 0


def test_limits_that_contradict_or_exhaust_each_other():
    assert not (LOW & HIGH).conservative(rng=0).mask.any()
    assert (LOW & HIGH).volume(rng=0).upper == pytest.approx(0, abs=1e-9)
    assert (LOW & HIGH).conservative(rng=0).safe_ranges(rng=0) is None
    assert (LOW | ex.ExcursionSet(STRESS, SQUARE, above=0.7)).outer(rng=0).mask.all()


@pytest.mark.parametrize("case", CASES)
def test_the_volumes_interval_holds_however_the_outputs_are_coupled(paths, case):
    excursion_set, meets = CASES[case]
    volume = excursion_set.volume(0.9, rng=0)
    draws = [meets(*pair).mean(axis=1) for pair in couplings(paths, slice(None))]
    assert volume.value == pytest.approx(draws[0].mean(), abs=4 * draws[0].std() / PATHS**0.5)
    for each in draws:
        held = np.mean((each >= volume.lower - 1e-9) & (each <= volume.upper + 1e-9))
        assert held >= 0.9 - 4 * error_of(0.9)
    assert volume.upper - volume.lower < 2.5 * np.ptp(np.quantile(draws[0], [0.05, 0.95]))


@pytest.mark.parametrize("case", ["and", "or"])
def test_safe_ranges_meet_the_limits_throughout(case):
    excursion_set, meets = CASES[case]
    ranges = excursion_set.conservative(0.9, rng=0).safe_ranges(rng=0)
    points = ex.grid(ranges.bounds, 11).points
    draws = STRESS.sample(points, PATHS, rng=1), PITCH.sample(points, PATHS, rng=2)
    held = min(meets(*pair).all(axis=1).mean() for pair in couplings(draws, slice(None)))
    assert ranges.volume > 0.1
    assert 0.92 <= ranges.probability <= held + 4 * np.hypot(error_of(held), ranges.std_error)


def test_the_binding_limit_is_the_likeliest_to_break():
    excursion_set = LOW & BAND
    assert excursion_set.limits == ("stress ≤ 0.8", "pitch ≥ 0.1", "pitch ≤ 0.7")
    stress, pitch = STRESS.predict(SQUARE.points), PITCH.predict(SQUARE.points)
    margins = [(0.8 - stress.mean) / stress.std]
    margins += [(pitch.mean - 0.1) / pitch.std, (0.7 - pitch.mean) / pitch.std]
    assert (excursion_set.binding == np.argmin(margins, axis=0)).all()
    assert set(excursion_set.binding) == {0, 1, 2}


def test_a_set_says_what_it_is():
    assert "(stress ≤ 0.8 and 0.1 ≤ pitch ≤ 0.7) or stress ≥ 1 on" in repr(CASES["tree"][0])
    assert (LOW & BAND).models == {"stress": STRESS, "pitch": PITCH}
    a, b = (ex.ExcursionSet(standard(), ex.Domain([0.0]), below=1) for _ in range(2))
    assert (a & b).limits == ("y1 ≤ 1", "y2 ≤ 1")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: (LOW & BAND).gp, "several outputs"),
        (lambda: BAND.event, "several thresholds"),
        (lambda: LOW & ex.ExcursionSet(PITCH, ex.grid([(0, 1)] * 2, 5), below=1), "different dom"),
        (
            lambda: LOW | ex.ExcursionSet(PITCH, ex.Domain(SQUARE.points, range(169)), below=1),
            "one Domain",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ex.InputError, match=message):
        call()


def test_the_check_speaks_for_each_output():
    assert (LOW & BAND).check().passed
    spiked = ex.condition(X, {"pitch": PITCH.y + 3 * (np.arange(16) == 5)}, ex.Matern52(0.7, 0.3))
    excursion_set = LOW & ex.ExcursionSet(spiked, SQUARE, below=0.7)
    check = excursion_set.check()
    assert {name: each.passed for name, each in check.outputs.items()} == {
        "stress": True,
        "pitch": False,
    }
    assert check.findings and all(finding.startswith("pitch: ") for finding in check.findings)
    assert "FAILED" in repr(excursion_set.conservative(rng=0))
    titles = [ax.get_title("left") for ax in ex.plot.check(check, figure=Figure()).axes]
    assert titles[::2] == ["stress: no fault found", "pitch: FAILED"]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_runs_go_where_a_limit_decides(criterion):
    # The first output crosses its limit at 0.3, and the second at 0.55 and, in vain, at 0.1.
    x, line = np.array([0, 0.2, 0.4, 0.7, 1]), ex.grid([(0, 1)], 101)
    first = ex.ExcursionSet(ex.condition(x, x, ex.Matern52(2)), line, above=0.3)
    second = ex.ExcursionSet(ex.condition(x, x, ex.Matern52(2)), line, above=0.1, below=0.55)
    chosen = ex.suggest(first & second, 2, criterion, rng=0)
    np.testing.assert_allclose(np.sort(chosen.ravel()), [0.3, 0.55], atol=0.05)
    chosen = ex.suggest(first | second, 1, criterion, rng=0)
    np.testing.assert_allclose(chosen.ravel(), [0.1], atol=0.05)


@pytest.mark.parametrize("kind", ["conservative", "outer"])
@pytest.mark.parametrize("case", CASES)
def test_an_estimate_is_saved_and_loaded(tmp_path, case, kind):
    excursion_set = CASES[case][0]
    ex.save(estimate := getattr(excursion_set, kind)(0.9, rng=0), tmp_path / "set.npz")
    back, points = ex.load(tmp_path / "set.npz"), ex.sobol([(0, 1)] * 2, 200, rng=1).points
    assert (repr(back), repr(back.excursion_set)) == (repr(estimate), repr(excursion_set))
    assert list(back.excursion_set.models) == list(excursion_set.models)
    np.testing.assert_array_equal(back.mask, estimate.mask)
    np.testing.assert_array_equal(back.contains(points), estimate.contains(points))
    np.testing.assert_allclose(back.excursion_set.coverage, excursion_set.coverage, atol=1e-12)


@pytest.mark.parametrize(("dim", "panels"), [(1, 2), (2, 1), (4, 3)])
def test_pictures_name_every_limit(dim, panels):
    names = ["gap", "load", "span", "heat"][:dim]
    x = ex.sobol([(0, 1)] * dim, 8 * dim, rng=0).points
    domain = ex.sobol(dict.fromkeys(names, (0, 1)), 128, rng=1)

    def truth(points):
        return {"pitch": points[:, -1], "stress": points.mean(axis=1)}

    models = {
        name: ex.condition(dict(zip(names, x.T, strict=True)), {name: y}, ex.Matern52(2))
        for name, y in truth(x).items()
    }
    excursion_set = ex.ExcursionSet(models["stress"], domain, below=0.6)
    excursion_set &= ex.ExcursionSet(models["pitch"], domain, above=0.2, below=0.8)
    figure = Figure()
    ex.plot.sets(
        excursion_set.conservative(rng=0),
        outer=excursion_set.outer(rng=0),
        truth=truth,
        figure=figure,
    )
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    title = (figure.get_suptitle() or axes[0].get_title()).replace("\n", " ")
    assert "stress ≤ 0.6 and 0.2 ≤ pitch ≤ 0.8" in title
    assert len(axes) == panels
    assert axes[-1].get_xlabel() in names
    if dim == 1:
        assert [ax.get_ylabel() for ax in axes] == ["stress", "pitch"]
