import numpy as np
import pytest
from scipy import special, stats

import excursion as ex
from benchmarks.common import PLUG_IN, read_case
from excursion.gp.inference import smc
from excursion.gp.inference.marginal_likelihood import MarginalLikelihood, ModelChoice
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import BUILT_IN_KERNELS

X, Y = read_case("plane_matern52")
POINTS = np.random.default_rng(0).random((6, 2))


def exact_model(mean="constant", **options):
    choices = tuple(ModelChoice(kernel, 0, False) for kernel in BUILT_IN_KERNELS)
    transforms = (InputTransform.of(X, None),)
    return MarginalLikelihood(
        x=X, y=Y, mean=mean, choices=choices, transforms=transforms, noise=np.zeros(15), **options
    )


def test_the_marginal_likelihood_integrates_out_the_trend():
    model = exact_model("auto", has_nugget=False, has_warp=False)
    u, exact = np.array([[0, -1, 1, 0], [-0.5, 0.3, -1, 1], [-1, -1, 0, -1]]), []
    for row in u:
        component = model.component(row, 1, 1.0)
        z = (X - X.mean(axis=0)) / np.ptp(X, axis=0)
        products = np.column_stack([z**2, z.prod(axis=1)])
        cov = component.kernel(X, X) + component.prior_mean.slope_variance * z @ z.T
        cov += component.prior_mean.curvature_variance * products @ products.T
        ones, y = np.linalg.solve(cov, np.column_stack([np.ones(15), Y])).T
        squares = Y @ y - y.sum() ** 2 / ones.sum()
        exact.append(-(np.linalg.slogdet(cov)[1] + np.log(ones.sum()) + 14 * np.log(squares)) / 2)
    assert np.diff(model(u, np.ones(3, int))) == pytest.approx(np.diff(exact))


def test_a_response_surface_is_learnt_from_few_runs():
    x, points = (stats.qmc.Halton(3, rng=s).random(n) - 0.5 for s, n in ((0, 16), (1, 50)))
    y, truth = (a + 3 * a * b - 2 * c**2 + b * c for a, b, c in (x.T, points.T))
    gp = ex.fit(x, y, rng=0)
    assert gp.quantile(points, 0.5) == pytest.approx(truth, abs=1e-4)
    for component in ex.fit(x, y + np.sin(9 * x[:, 0]) / 9, rng=0).components[::16]:
        slow, (mean, std) = component.predictive(points), component.marginals(points)
        assert [*mean, *std**2] == pytest.approx([*slow.mean, *slow.variance], rel=1e-5)


def test_a_power_law_is_learnt_from_few_runs():
    x, points = (np.exp(2 * stats.qmc.Halton(4, rng=s).random(n)) for s, n in ((0, 16), (1, 50)))
    y, truth = (np.prod(p ** [2, -1.5, 0.5, -3], axis=1) for p in (x, points))
    assert ex.fit(x, y, rng=0).quantile(points, 0.5) == pytest.approx(truth, rel=0.01)


def test_maximum_likelihood_matches_dicekriging_and_its_definition():
    x, y = read_case("cube6")
    gp = ex.fit(x, y, **PLUG_IN, rng=0)
    assert gp.log_likelihood >= -110.868
    cov = gp.components[0].kernel(x, x)
    mean = np.linalg.solve(cov, y).sum() / np.linalg.solve(cov, np.ones(60)).sum()
    assert gp.log_likelihood == pytest.approx(stats.multivariate_normal.logpdf(y - mean, cov=cov))


def test_the_likelihood_is_in_the_units_of_y():
    options = PLUG_IN | {"rng": 0}
    logged = ex.fit(X, np.exp(Y), **options | {"transform": "log"})
    assert logged.log_likelihood == pytest.approx(
        ex.fit(X, Y, **options).log_likelihood - Y.sum(), abs=1e-3
    )


def test_the_marginal_likelihood_integrates_out_the_mean_and_the_variance():
    model = exact_model(has_nugget=True, has_warp=True)
    u, choice = np.array([[0, -1, 1, 0], [-0.5, 0.3, 2, 1.5], [-1, -1, 0, -2]]), np.arange(3)
    brute = []
    for row, f in zip(u, choice, strict=True):
        component = model.component(row, f, 1.0)
        cov = component.kernel(X, X) + component.nugget * np.eye(15)
        means = component.latent.mean() + np.sqrt(cov[0, 0]) * np.linspace(-40, 40, 2001)
        grid = [
            stats.multivariate_normal.logpdf(component.latent - means[:, None], cov=v * cov)
            for v in np.geomspace(1e-2, 1e4, 120)
        ]
        jacobian = np.log(component.warp.slope(Y)).sum() * 14 / 15 if component.warp else 0
        brute.append(special.logsumexp(grid) + np.log(means[1] - means[0]) + jacobian)
    assert np.diff(model(u, choice)) == pytest.approx(np.diff(brute), abs=1e-3)


@pytest.mark.parametrize("tempered_up_to", [200, 0], ids=["tempered", "from the modes"])
def test_the_sampler_matches_quadrature(tempered_up_to, monkeypatch):
    monkeypatch.setattr(smc, "_MAX_TEMPERED_RUNS", tempered_up_to)
    model = exact_model(has_nugget=False, has_warp=False)
    nodes = ex.grid([(-5, 5), (-5, 5), (0, 2)], [60, 60, 3]).points
    prior = -(nodes[:, :2] ** 2).sum(axis=1) / 2
    mass = special.softmax(prior + model(nodes[:, :2], nodes[:, 2].astype(int)))
    results = [smc.sample_hyperparameters(model, np.random.default_rng(seed)) for seed in range(10)]
    draws = np.vstack([np.column_stack(result[:2]) for result in results])
    assert all(result[2] for result in results)
    for power in (1, 2):
        error = (draws**power).std(axis=0) * np.sqrt(2 / len(draws))
        assert (np.abs((draws**power).mean(axis=0) - mass @ nodes**power) < 4 * error).all()


@pytest.mark.parametrize("options", [{}, PLUG_IN], ids=["integrate", "mle"])
@pytest.mark.slow
def test_units_do_not_matter_and_a_seed_repeats(options):
    def coverage(scale, offset=0.0):
        gp = ex.fit(X * [scale, 1] + offset, Y * scale, **options, rng=0)
        return ex.ExcursionSet(gp, ex.Domain(POINTS * [scale, 1] + offset), below=scale).coverage

    assert np.array_equal(coverage(1), coverage(1))
    assert coverage(1e6) == pytest.approx(coverage(1), abs=1e-4)
    # Logarithms are weighed only where 0 is near enough to mean something.
    assert coverage(1, 1e3) == pytest.approx(coverage(1, -10), abs=1e-4)
    assert coverage(1e-6) == pytest.approx(coverage(1), abs=1e-4)


def test_the_moments_of_a_warped_mixture_match_its_samples():
    x = stats.qmc.Halton(2, rng=0).random(30)
    gp = ex.fit(x, np.exp(2 * np.sin(5 * x[:, 0]) * x[:, 1] + x[:, 0]), rng=0)
    assert np.mean([component.warp is not None for component in gp.components]) > 0.5
    points = np.vstack([POINTS, POINTS[:1] + 0.01])
    draws, prediction, cov = (
        gp.sample(points, 200_000, rng=1),
        gp.predict(points),
        gp.covariance(points),
    )
    assert np.diag(cov) == pytest.approx(prediction.std**2, rel=1e-4)
    assert (np.abs(draws.mean(axis=0) - prediction.mean) < 4 * prediction.std / 200_000**0.5).all()
    products = (draws - prediction.mean)[:, :, None] * (draws - prediction.mean)[:, None]
    assert (np.abs(products.mean(axis=0) - cov) < 4 * products.std(axis=0) / 200_000**0.5).all()
    assert (draws < gp.quantile(points, 0.9)).mean(axis=0) == pytest.approx(0.9, abs=3e-3)


def test_roughness_stays_in_the_function_and_noise_does_not():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 80)
    y = np.sin(4 * x) + 0.1 * rng.standard_normal(80)
    rough = ex.fit(x, y, rng=0)
    assert rough.predict(x).mean == pytest.approx(y, abs=1e-12)
    assert rough.predict(x).std.max() < 1e-12
    assert 0.08 < rough.predict([0.503]).std[0] < 0.25
    for noise in ("fit", 0.1):
        smooth = ex.fit(x, y, noise=noise, rng=0).predict(x)
        assert smooth.std.mean() < 0.06
        assert (np.abs(smooth.mean - np.sin(4 * x)) < 3 * smooth.std).all()


@pytest.mark.parametrize("hyperparameters", ["integrate", "mle"])
def test_noisy_repeats(hyperparameters):
    x = np.repeat(np.linspace(0, 1, 8), 3)
    y = x + np.tile([-0.1, 0, 0.1], 8)
    for noise in ("fit", 0.1):
        gp = ex.fit(x, y, noise=noise, hyperparameters=hyperparameters, rng=0)
        assert gp.predict([0.5]).mean[0] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("transform", ["log", "auto"])
def test_zeros_and_any_threshold_pass_through_a_transform(transform):
    x = np.linspace(0, 1, 25)
    gp = ex.fit(x, np.maximum(np.exp(8 * x) - 3, 0), transform=transform, rng=0)
    domain = ex.Domain([0.3, 0.55, 0.9])
    assert list(ex.ExcursionSet(gp, domain, below=200).coverage.round(2)) == [1, 1, 0]
    assert list(ex.ExcursionSet(gp, domain, above=-5).coverage.round(2)) == [1, 1, 1]


@pytest.mark.parametrize("options", [{}, PLUG_IN], ids=["integrate", "mle"])
def test_two_runs_give_numbers_and_a_failed_check(options):
    gp = ex.fit([0, 1], [0, 1], **options, rng=0)
    safe = ex.ExcursionSet(gp, ex.grid([(0, 1)], 21), below=0.5).conservative(rng=0)
    assert np.isfinite(gp.predict([0.5]).std).all()
    assert safe.mask[0]
    assert not safe.mask[10:].any()
    assert "too few" in safe.check.findings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.ones(15)}, "every run has the output 1"),
        ({"x": X * [1, 0]}, "column 1 is 0 in every run"),
        ({"transform": "log"}, "at least 0"),
        ({"hyperparameters": "map"}, "choose from"),
        ({"kernel": ex.Matern52(1)}, "use condition"),
        ({"noise": "some"}, "choose from 'fit'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ex.InputError, match=message):
        ex.fit(**{"x": X, "y": Y} | arguments)
