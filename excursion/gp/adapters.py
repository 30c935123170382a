"""Posteriors from models trained in GPyTorch, BoTorch or scikit-learn.

The model supplies its prior, its runs, its noise and its transforms, and is conditioned here, so
that no setting of its library can make the posterior approximate.
"""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._inputs import Array, as_array, as_points, frozen
from excursion.errors import InputError
from excursion.gp.field import Field
from excursion.gp.posterior import Posterior
from excursion.problem.space import Space

# GPyTorch's settings are global, and its modules keep caches.
_TORCH_LOCK = threading.RLock()


@dataclass(frozen=True, repr=False)
class _Borrowed:
    """Another library's covariance function."""

    name: str
    between: Callable[[Array, Array], Array]
    diagonal: Callable[[Array], Array]

    def __call__(self, a: Array, b: Array) -> Array:
        return self.between(a, b) if len(a) and len(b) else np.zeros((len(a), len(b)))

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class _OutcomeWarp:
    """A BoTorch outcome transform that is not affine."""

    transform: Any

    def _apply(self, function: Any, values: Any) -> Array:
        import torch

        with _TORCH_LOCK, torch.no_grad():
            column = torch.tensor(np.reshape(values, (-1, 1)), dtype=torch.float64)
            return function(column)[0].numpy().reshape(np.shape(values))

    def forward(self, y: Any) -> Array:
        # NaN comes of a value below all that the transform allows, such as 0 for a logarithm.
        latent = self._apply(self.transform, y)
        return np.where(np.isnan(latent), -np.inf, latent)

    def inverse(self, latent: Array) -> Array:
        return self._apply(self.transform.untransform, latent)


def from_model(model: Any) -> Posterior:
    """The posterior of a trained exact Gaussian process with one output.

    Its hyperparameters are taken as known, which is overconfident if they were fitted.

    Parameters
    ----------
    model
        A `gpytorch.models.ExactGP`, a BoTorch model such as `SingleTaskGP` (with its input and
        outcome transforms), or a scikit-learn `GaussianProcessRegressor`, alone or at the end of
        a `Pipeline`. It is copied, and left as it was.
    """
    ancestry = {kind.__name__ for kind in type(model).__mro__}
    if "ExactGP" in ancestry:
        field = _from_gpytorch(model)
    elif ancestry & {"GaussianProcessRegressor", "Pipeline"}:
        field = _from_sklearn(copy.deepcopy(model))
    else:
        raise InputError(
            f"a {type(model).__name__} is not an exact Gaussian process; give a GPyTorch ExactGP, "
            "a BoTorch SingleTaskGP or a scikit-learn GaussianProcessRegressor"
        )
    names = getattr(model, "feature_names_in_", None)
    space, y = None if names is None else Space.of(names), frozen(field.inverse(field.latent))
    return Posterior(field.x, y, (field,), frozen(np.ones(1)), space=space)


def _from_sklearn(model: Any) -> Field:
    steps = model[:-1] if len(getattr(model, "steps", ())) > 1 else None
    model = model[-1] if hasattr(model, "steps") else model
    if not hasattr(model, "X_train_") or np.size(model.y_train_) != len(model.X_train_):
        raise InputError("give a GaussianProcessRegressor that has been fitted, to one output")
    x = as_points(model.X_train_, "the model's inputs")
    if steps is not None:
        if not hasattr(steps, "inverse_transform"):
            raise InputError("the pipeline's steps cannot be inverted; pass its last step alone")
        x = as_points(steps.inverse_transform(x), "the model's inputs")
    inside = steps.transform if steps is not None else np.asarray
    shift, scale = np.ravel(model._y_train_mean).item(), np.ravel(model._y_train_std).item()

    def between(a: Array, b: Array) -> Array:
        return scale**2 * model.kernel_(inside(a), inside(b))

    # scikit-learn counts a WhiteKernel in its predictions, as we count roughness. Its own runs
    # do not pin that part down, so there it acts as noise; `diagonal` carries it for both.
    kernel = _Borrowed(
        str(model.kernel_), between, lambda a: scale**2 * model.kernel_.diag(inside(a))
    )
    noise = scale**2 * np.maximum(np.broadcast_to(model.alpha, len(x)), 1e-300)
    return Field(kernel, frozen(x), shift + scale * np.ravel(model.y_train_), shift, noise)


def _from_gpytorch(trained: Any) -> Field:
    import gpytorch
    import torch

    if (
        not trained.train_inputs
        or len(trained.train_inputs) != 1
        or trained.train_targets.ndim != 1
        or not hasattr(trained.likelihood, "noise_covar")
    ):
        raise InputError(
            "give a model that holds its training data, with one output, no batch dimension and "
            "a Gaussian likelihood"
        )
    # Caches from earlier predictions hold graphs that cannot be copied.
    model = copy.deepcopy(trained, {id(trained.prediction_strategy): None}).cpu().double()
    # In training mode BoTorch holds the raw inputs; in evaluation mode its transforms are fixed.
    x = as_points(model.train().train_inputs[0], "the model's inputs")
    inside = getattr(model.eval(), "transform_inputs", lambda points: points)

    def prior(read: Callable[[Any], Any], *parts: Array) -> Array:
        # `forward` is the model's own prior, whatever features or modules it is built from.
        with _TORCH_LOCK, torch.no_grad(), gpytorch.settings.lazily_evaluate_kernels(True):
            return read(model.forward(inside(torch.tensor(np.vstack(parts))))).numpy().copy()

    shift, scale, warp = _outcome(getattr(model, "outcome_transform", None))

    def between(a: Array, b: Array) -> Array:
        return scale**2 * prior(
            lambda f: f.lazy_covariance_matrix[: len(a), len(a) :].to_dense(), a, b
        )

    def diagonal(points: Array) -> Array:
        return scale**2 * prior(lambda f: f.lazy_covariance_matrix.diagonal(), points)

    def mean(points: Array) -> Array:
        return shift + scale * prior(lambda f: f.mean, points)

    noise = as_array(model.likelihood.noise, "the model's noise").ravel()
    return Field(
        _Borrowed(type(trained).__name__, between, diagonal),
        frozen(x),
        shift + scale * as_array(model.train_targets, "the model's outputs"),
        mean,
        scale**2 * np.broadcast_to(noise, len(x)),
        warp=warp,
    )


def _outcome(transform: Any) -> tuple[float, float, _OutcomeWarp | None]:
    """A BoTorch outcome transform as a shift and a scale, or else as a warp."""
    if transform is None:
        return 0.0, 1.0, None
    if type(transform).__name__ == "Standardize":
        return transform.means.item(), transform.stdvs.item(), None
    warp = _OutcomeWarp(transform)
    if not np.diff(warp.inverse(np.array([0.5, 1.0]))) > 0:
        raise InputError(
            "the model's outcome transform is not increasing; negate the output instead"
        )
    return 0.0, 1.0, warp
