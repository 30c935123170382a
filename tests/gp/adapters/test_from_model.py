import subprocess
import sys

import gpytorch
import numpy as np
import pytest
import torch
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import excursion as ex
from benchmarks.common import read_case

X, Y = read_case("plane_matern52")
POINTS = np.vstack([np.random.default_rng(0).random((9, 2)), X[:2]])


def assert_agrees(gp, points, mean, cov):
    assert np.abs(gp.predict(points).mean - np.ravel(mean)).max() < 1e-6
    assert np.abs(gp.covariance(points) - np.asarray(cov)).max() < 1e-6


@pytest.mark.parametrize("white", [False, True])
@pytest.mark.parametrize("piped", [False, True])
def test_scikit_learn(white, piped):
    kernel = 0.7 * kernels.Matern([0.5, 0.3], nu=2.5)
    kernel = kernel + kernels.WhiteKernel(0.01) if white else kernel
    model = GaussianProcessRegressor(kernel, normalize_y=True, optimizer=None)
    model = (make_pipeline(StandardScaler(), model) if piped else model).fit(X, 5 + 3 * Y)
    gp = ex.from_model(model)
    assert_agrees(gp, POINTS, *model.predict(POINTS, return_cov=True))
    assert gp.x == pytest.approx(X)
    assert (
        ex.ExcursionSet(gp, ex.grid([(0, 1)] * 2, 12), below=11).conservative(rng=0).probability
        >= 0.95
    )


class Exact(gpytorch.models.ExactGP):
    """Its modules have names of their own, and it rescales its inputs itself."""

    def __init__(self, x, y, likelihood):
        super().__init__(x, y, likelihood)
        self.trend = gpytorch.means.LinearMean(x.shape[1])
        self.spread = gpytorch.kernels.ScaleKernel(
            gpytorch.kernels.MaternKernel(ard_num_dims=x.shape[1])
        )

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.trend(x), self.spread(3 * x))


@pytest.mark.parametrize("fixed_noise", [False, True])
def test_gpytorch(fixed_noise):
    torch.manual_seed(0)
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    likelihood.noise = 0.01
    if fixed_noise:
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(
            torch.linspace(0.001, 0.02, 15)
        )
    model = Exact(torch.tensor(X), torch.tensor(Y), likelihood).double().eval()
    own = model(torch.tensor(POINTS))
    gp = ex.from_model(model)
    assert not model.training
    assert_agrees(gp, POINTS, own.mean.detach(), own.covariance_matrix.detach())
    excursion_set = ex.ExcursionSet(gp, ex.grid([(0, 1)] * 2, 25), below=1.3)
    inside = (
        gp.sample(
            excursion_set.domain.points[excursion_set.conservative(0.9, rng=0).mask], 4000, rng=1
        )
        <= 1.3
    )
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.025)


@pytest.mark.slow
def test_botorch():
    # In a process of its own, since importing BoTorch changes GPyTorch's global settings.
    script = """
import numpy as np, torch, excursion as ex
from botorch.models import SingleTaskGP
from botorch.models.transforms import ChainedOutcomeTransform, Log, Normalize, Standardize
rng = np.random.default_rng(0)
x, points = 10 + 5 * rng.random((20, 2)), 10 + 5 * rng.random((6, 2))
y = np.exp(np.sin(x).sum(axis=1, keepdims=True))
for outcome in (Standardize(1), ChainedOutcomeTransform(a=Log(), b=Standardize(1)), Log()):
    model = SingleTaskGP(
        torch.tensor(x), torch.tensor(y), input_transform=Normalize(2), outcome_transform=outcome
    )
    for _ in range(2):  # before and after a prediction puts it in evaluation mode
        gp = ex.from_model(model)
        own = model.posterior(torch.tensor(points))
        assert np.allclose(gp.x, x) and np.allclose(gp.y, y[:, 0])
        if not isinstance(outcome, ChainedOutcomeTransform) or hasattr(own, "_mean_transform"):
            found = gp.predict(points)
            assert np.abs(found.mean - own.mean.detach().numpy()[:, 0]).max() < 1e-6
            assert np.abs(found.std**2 - own.variance.detach().numpy()[:, 0]).max() < 1e-6
assert not ex.ExcursionSet(gp, ex.Domain(points), below=-1).coverage.any()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    "model", [object(), GaussianProcessRegressor(), make_pipeline(StandardScaler())]
)
def test_anything_else_is_refused(model):
    with pytest.raises(ex.InputError, match="give a"):
        ex.from_model(model)
