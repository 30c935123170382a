"""Maximum likelihood estimation (MLE), from several starts, with GPyTorch's kernels and gradients.

The mean's coefficients and the variance are profiled out, which leaves the concentrated likelihood.
"""

import functools
import operator

import gpytorch
import numpy as np
import torch
from scipy import optimize

from excursion._core.arguments import Array
from excursion._core.parallel import progress
from excursion.gp.inference.marginal_likelihood import MarginalLikelihood
from excursion.gp.means import basis

_START_CANDIDATES = 256  # draws from the prior, of which the best few start a search
_STARTS = 6
_MANY_RUNS = 400  # with more, the likelihood has one mode, and is costly
_STARTS_FOR_MANY_RUNS = 2

# The bounds of the search, in prior standard deviations.
_MAX_SCORE = 4.0
_MAX_LENGTHSCALE_SCORE = 2.5  # longer scales only make the matrix singular

_DIFFERENCE_STEP = 1e-6  # about the cube root of the rounding error
_SINGULAR_LOSS = 1e10  # turns the line search back


def product_kernel(smoothness: float, dim: int) -> gpytorch.kernels.Kernel:
    """Our kernel in float64 GPyTorch, whose own ARD Matérn is radial. Raw values are the scales."""
    factors = []
    for k in range(dim):
        options = {
            "active_dims": [k],
            "lengthscale_constraint": gpytorch.constraints.Positive(None),
        }
        if smoothness == np.inf:
            factors.append(gpytorch.kernels.RBFKernel(**options))
        else:
            factors.append(gpytorch.kernels.MaternKernel(smoothness, **options))
    return functools.reduce(operator.mul, factors).double()


def _loss(
    likelihood: MarginalLikelihood, choice: int, kernel: gpytorch.kernels.Kernel, theta: list
) -> torch.Tensor | None:
    """The negative log likelihood at `Hyperparameters` as tensors; None if K is singular."""
    lengthscales, nugget, noise, latent, variance = theta
    features = likelihood.features[likelihood.choices[choice].transform]
    names = [name for name, _ in kernel.named_parameters()]
    parameters = {name: lengthscales[k].reshape(1, 1) for k, name in enumerate(names)}
    centred = torch.tensor(features - features.mean(axis=0))
    with gpytorch.settings.lazily_evaluate_kernels(False):
        gram = torch.func.functional_call(kernel, parameters, (centred,)).to_dense()
    same_location = torch.tensor(likelihood.locations[:, None] == likelihood.locations)
    gram = gram + nugget * same_location + torch.diag(noise)

    # A dense factor of our own: GPyTorch's would turn iterative past 800 runs, and add jitter.
    cholesky, failed = torch.linalg.cholesky_ex(gram)
    if failed:
        return None
    columns = torch.column_stack([torch.tensor(basis(likelihood.mean, features, features)), latent])
    whitened = torch.linalg.solve_triangular(cholesky, columns, upper=False)
    residual_squares = torch.linalg.qr(whitened).R[-1, -1] ** 2 + 1e-200
    n = len(features)
    if variance.isnan():
        variance = residual_squares / n
    return cholesky.diagonal().log().sum() + (n * variance.log() + residual_squares / variance) / 2


def _loss_and_gradient(
    u: Array, likelihood: MarginalLikelihood, choice: int, kernel: gpytorch.kernels.Kernel
) -> tuple[float, Array]:
    """Autograd gives the gradient in the hyperparameters, which are cheap to difference in `u`."""
    steps = _DIFFERENCE_STEP * np.eye(len(u))
    nearby = np.vstack([u, u + steps, u - steps])
    batch = likelihood.hyperparameters(nearby, np.full(len(nearby), choice))
    theta = [torch.tensor(values[0], requires_grad=True) for values in batch]
    loss = _loss(likelihood, choice, kernel, theta)
    gradient = np.zeros_like(u)
    if loss is None:
        return _SINGULAR_LOSS, gradient
    slopes = torch.autograd.grad(loss, theta, allow_unused=True)
    for values, slope in zip(batch, slopes, strict=True):
        if slope is not None:
            forward, backward = np.split(values[1:], 2)
            jacobian = (forward - backward) / (2 * _DIFFERENCE_STEP)
            gradient += jacobian.reshape(len(u), -1) @ slope.numpy().ravel()
    return loss.item(), gradient


def maximise(likelihood: MarginalLikelihood, rng: np.random.Generator) -> tuple[Array, int]:
    """The most likely `u` and model choice."""
    bounds = [(-_MAX_SCORE, _MAX_LENGTHSCALE_SCORE)] * likelihood.n_lengthscales
    bounds += [(-_MAX_SCORE, _MAX_SCORE)] * len(likelihood.names)
    n_starts = _STARTS if len(likelihood.x) <= _MANY_RUNS else _STARTS_FOR_MANY_RUNS
    optima = []
    for choice, (kernel_type, _, _) in enumerate(likelihood.choices):
        draws = rng.standard_normal((_START_CANDIDATES, likelihood.size))
        candidates = np.clip(draws, *np.transpose(bounds))
        best_first = np.argsort(-likelihood(candidates, np.full(len(candidates), choice)))
        kernel = product_kernel(kernel_type.smoothness, likelihood.features.shape[2])
        for start in progress(candidates[best_first[:n_starts]], "Fitting"):
            with torch.enable_grad():
                found = optimize.minimize(
                    _loss_and_gradient,
                    start,
                    args=(likelihood, choice, kernel),
                    method="L-BFGS-B",
                    jac=True,
                    bounds=bounds,
                )
            optima.append((found.fun, found.x, choice))
    _, u, choice = min(optima, key=operator.itemgetter(0))
    return u, choice
