"""Maximum likelihood from several starts, with GPyTorch's kernels and their gradients."""

import functools
import operator

import gpytorch
import numpy as np
import torch
from scipy import optimize

from excursion._core.arguments import Array
from excursion._core.parallel import progress
from excursion.gp.component import basis
from excursion.gp.inference.marginal_likelihood import Model

_STARTS, _CANDIDATES = 6, 256  # the best few of many draws from the prior
_MANY_RUNS, _FEW_STARTS = 400, 2  # with so many runs the likelihood has one mode, and is costly
_REACH, _LONGEST = 4.0, 2.5  # in prior deviations; longer scales only make the matrix singular
_STEP = 1e-6  # of a central difference: about the cube root of the rounding error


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


def _negative_log_likelihood(
    u: Array, model: Model, family: int, kernel: gpytorch.kernels.Kernel
) -> tuple[float, Array]:
    """With the mean, and the variance if it is free, at their best values. Also its gradient."""
    # Autograd gives the gradient in the parameters; they are cheap to difference in `u`.
    steps = _STEP * np.eye(len(u))
    batch = model.decode(np.vstack([u, u + steps, u - steps]), np.full(2 * len(u) + 1, family))
    leaves = [torch.tensor(part[0], requires_grad=True) for part in batch]
    lengthscales, roughness, noise, latent, variance = leaves
    names = [name for name, _ in kernel.named_parameters()]
    scales = {name: lengthscales[k].reshape(1, 1) for k, name in enumerate(names)}
    view = model.families[family].view
    x = torch.tensor(model.features[view] - model.features[view].mean(axis=0))
    with gpytorch.settings.lazily_evaluate_kernels(False):
        gram = torch.func.functional_call(kernel, scales, (x,)).to_dense()
    # A dense factor of our own: GPyTorch's would turn iterative past 800 runs, and add jitter.
    gram = gram + roughness * torch.tensor(model.sites[:, None] == model.sites) + torch.diag(noise)
    root, failed = torch.linalg.cholesky_ex(gram)
    if failed:
        return 1e10, np.zeros_like(u)
    columns = torch.column_stack(
        [torch.tensor(basis(model.mean, *[model.features[view]] * 2)), latent]
    )
    white = torch.linalg.solve_triangular(root, columns, upper=False)
    squares = torch.linalg.qr(white).R[-1, -1] ** 2 + 1e-200
    if variance.isnan():
        variance = squares / len(x)
    loss = root.diagonal().log().sum() + (len(x) * variance.log() + squares / variance) / 2
    gradient = np.zeros_like(u)
    for part, slope in zip(
        batch, torch.autograd.grad(loss, leaves, allow_unused=True), strict=True
    ):
        if slope is not None:
            change = (part[1 : len(u) + 1] - part[len(u) + 1 :]) / (2 * _STEP)
            gradient += change.reshape(len(u), -1) @ slope.numpy().ravel()
    return loss.item(), gradient


def maximise(model: Model, rng: np.random.Generator) -> tuple[Array, int]:
    """The most likely `u` and kernel family."""
    n, dim = len(model.x), model.dim
    bounds = [(-_REACH, _LONGEST)] * dim + [(-_REACH, _REACH)] * len(model.names)
    fits = []
    for family, kind in enumerate(model.families):
        candidates = np.clip(rng.standard_normal((_CANDIDATES, model.size)), *np.transpose(bounds))
        ranking = np.argsort(-model.log_evidence(candidates, np.full(_CANDIDATES, family)))
        arguments = (model, family, product_kernel(kind.kernel.smoothness, model.features.shape[2]))
        for start in progress(
            candidates[ranking[: _STARTS if n <= _MANY_RUNS else _FEW_STARTS]], "Fitting"
        ):
            with torch.enable_grad():
                fit = optimize.minimize(
                    _negative_log_likelihood, start, arguments, "L-BFGS-B", True, bounds=bounds
                )
            fits.append((fit.fun, fit.x, family))
    return min(fits, key=operator.itemgetter(0))[1:]
