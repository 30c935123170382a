"""A borrowed model gives its own predictions or is refused, whatever it is made of."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

import excursion as ex

X, POINTS = np.split(3 * np.random.default_rng(0).random((30, 2)), [20])
Y = np.sin(X).sum(axis=1)


def regressor(kind=GaussianProcessRegressor):
    return kind(kernels.Matern(1.5, nu=2.5), optimizer=None)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "steps",
    [
        lambda: [StandardScaler(copy=False)],
        lambda: [SimpleImputer(), StandardScaler()],
        lambda: [FunctionTransformer(np.log1p, np.expm1)],
        lambda: ["passthrough", make_pipeline(StandardScaler().set_output(transform="pandas"))],
        lambda: [make_column_transformer(("passthrough", [0, 1]))],
    ],
)
def test_a_pipeline_gives_its_own_predictions_and_nothing_is_changed(steps, named):
    def given(x):
        return pd.DataFrame(x.copy(), columns=["a", "b"]) if named else x.copy()

    model = make_pipeline(*steps(), regressor()).fit(given(X), Y)
    mean, cov = model.predict(given(POINTS), return_cov=True)
    pickle.dumps(model)  # which itself leaves a note on some classes
    before, points = pickle.dumps(model), POINTS.copy()
    gp = ex.from_model(model)
    assert gp.predict(points).mean == pytest.approx(mean, abs=1e-8)
    assert gp.covariance(points) == pytest.approx(cov, abs=1e-8)
    assert gp.x == pytest.approx(X)
    assert np.array_equal(points, POINTS) and pickle.dumps(model) == before


@pytest.mark.parametrize(
    "step",
    [
        FunctionTransformer(np.log1p),
        FunctionTransformer(np.log1p, np.exp, check_inverse=False),
        PolynomialFeatures(),
    ],
)
def test_a_step_with_no_true_inverse_is_refused(step):
    with pytest.raises(ex.InputError, match="cannot be inverted"):
        ex.from_model(make_pipeline(step, regressor()).fit(X, Y))


def test_a_step_that_depends_on_the_batch_is_refused():
    step = FunctionTransformer(lambda x: x - x.mean(axis=0))
    with pytest.raises(ex.InputError, match="own mean"):
        ex.from_model(make_pipeline(step, regressor()).fit(X, Y))


@pytest.mark.parametrize(("shift", "factor", "what"), [(0.01, 1, "mean"), (0, 1.1, "covariance")])
def test_a_regressor_that_predicts_in_its_own_way_is_refused(shift, factor, what):
    class Adjusted(GaussianProcessRegressor):
        def predict(self, x, **options):
            mean, cov = super().predict(x, **options)
            return mean + shift, factor * cov

    with pytest.raises(ex.InputError, match=f"own {what}"):
        ex.from_model(regressor(Adjusted).fit(X, Y))


@pytest.mark.filterwarnings("ignore:invalid value")
def test_points_that_the_transform_cannot_take_are_refused():
    gp = ex.from_model(make_pipeline(FunctionTransformer(np.log, np.exp), regressor()).fit(X, Y))
    with pytest.raises(ex.InputError, match=r"transform of the points.* is NaN"):
        gp.predict([[-1, 1]])


def test_an_ill_conditioned_model_is_kept_with_a_warning():
    x = np.linspace(0, 1, 40)[:, None]
    model = GaussianProcessRegressor(1e3 * kernels.RBF(10), optimizer=None).fit(x, abs(x - 0.4))
    with pytest.warns(ex.ExcursionWarning, match="ill-conditioned"):
        assert ex.from_model(model).predict(x).mean == pytest.approx(model.predict(x), abs=0.01)


def test_a_model_trained_on_a_failure_code_is_told():
    model = regressor().set_params(normalize_y=True).fit(X, np.append(Y[1:], -9999))
    with pytest.warns(ex.ExcursionWarning, match="-9999, which looks like a failure code"):
        ex.from_model(model)


class Plain(gpytorch.models.ExactGP):
    def __init__(self):
        super().__init__(
            torch.tensor(X), torch.tensor(Y), gpytorch.likelihoods.GaussianLikelihood()
        )
        self.kernel = gpytorch.kernels.MaternKernel()

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(0 * x[:, 0], self.kernel(x))


def test_a_gpytorch_model_that_rescales_its_predictions_is_refused():
    class Rescaled(Plain):
        def __call__(self, x):
            return super().__call__(x) * 2

    with pytest.raises(ex.InputError, match="own mean"):
        ex.from_model(Rescaled())


def test_approximate_settings_do_not_make_a_model_disagree_with_itself():
    exact = ex.from_model(Plain()).predict(POINTS).mean
    with gpytorch.settings.max_cholesky_size(0), gpytorch.settings.skip_posterior_variances():
        assert np.array_equal(ex.from_model(Plain()).predict(POINTS).mean, exact)


@pytest.fixture(scope="module")
def botorch():
    script = Path(__file__).with_name("botorch_cases.py")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    "name", ["not on train", "not on eval", "multitask", "robust", "root", "square", "logit"]
)
@pytest.mark.slow
def test_a_botorch_model_gives_its_own_quantiles(botorch, name):
    found = botorch[name]
    assert found.get("gap", np.inf) < 1e-6 and found["untouched"], found
    # Limits beyond what a transform can give, of which it makes NaN or, if a square, nonsense.
    assert found["under -40"] == 0 and found["under 200"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("perturbed", "perturbation"),
        ("reciprocal", "not increasing over the model's runs"),
        ("root near 0", "not increasing over the values"),
        ("impostor", "own quantile"),
        ("two outputs", "one output"),
    ],
)
def test_a_botorch_model_is_refused_with_the_cause(botorch, name, cause):
    assert cause in botorch[name]["refused"]


def test_a_transform_is_checked_wherever_the_posterior_is_used(botorch):
    assert "not increasing over the values" in botorch["root"]["far"]
    assert "far" not in botorch["logit"]
