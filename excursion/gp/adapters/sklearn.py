"""A component from a scikit-learn regressor, alone or at the end of a pipeline."""

import copy
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array, as_points
from excursion.errors import InputError
from excursion.gp.adapters.base import Adapted, ExternalKernel, features, find_runs, probes
from excursion.gp.component import ConditionedGP
from excursion.gp.means import PriorMean

_MIN_NOISE = 1e-300  # so that a run is never taken for exact, and a WhiteKernel shows there


def _steps(model: Any) -> list[Any]:
    """The estimators that act in turn, out of pipelines within pipelines."""
    if hasattr(model, "steps"):
        return [step for _, part in model.steps for step in _steps(part)]
    return [] if model is None or isinstance(model, str) else [model]


def _as_fitted(step: Any, points: Any) -> Any:
    """Points with the column names that `step` was fitted to, by which it may choose them."""
    names = getattr(step, "feature_names_in_", None)
    pandas = sys.modules.get("pandas")
    if names is None or pandas is None or hasattr(points, "columns"):
        return points
    return pandas.DataFrame(points, columns=names)


def _undo(steps: list[Any], seen: Array) -> Any:
    """The runs, from what the steps made of them; None if a step lost columns."""
    points = seen.copy()
    for step in reversed(steps):
        # The inverse of such a step makes up the lost columns, as zeros or as their means.
        if getattr(step, "n_features_in_", 0) > np.shape(points)[1]:
            return None
        # A step with no inverse may leave complete runs as they are, as an imputer does.
        with suppress(Exception):
            points = step.inverse_transform(points)
    return points


def adapt_sklearn(trained: Any, known_runs: Array | None) -> Adapted:
    """The posterior of a copy of `trained`."""
    whole = copy.deepcopy(trained)
    *steps, model = _steps(whole) or [None]
    if not hasattr(model, "X_train_") or np.size(model.y_train_) != len(model.X_train_):
        raise InputError("give a GaussianProcessRegressor that has been fitted, to one output")
    seen = as_points(model.X_train_, "the model's inputs")

    def transform(points: Any) -> Any:
        for step in steps:
            points = step.transform(_as_fitted(step, points))
        return points

    x = find_runs(seen, transform, [lambda: known_runs, lambda: _undo(steps, seen)])
    shift = np.ravel(model._y_train_mean).item()
    scale = np.ravel(model._y_train_std).item()

    def between(a: Array, b: Array) -> Array:
        return scale**2 * model.kernel_(features(transform, a), features(transform, b))

    def diagonal(points: Array) -> Array:
        return scale**2 * model.kernel_.diag(features(transform, points)).astype(float)

    # scikit-learn counts a WhiteKernel in its predictions, as we count a nugget. Its own runs
    # do not pin that part down, so there it acts as noise; `diagonal` carries it for both.
    kernel = ExternalKernel(str(model.kernel_), between, diagonal)
    noise = scale**2 * np.maximum(np.broadcast_to(model.alpha, len(x)), _MIN_NOISE)
    y = shift + scale * as_array(model.y_train_, "the model's outputs").ravel()
    component = ConditionedGP(
        kernel=kernel, prior_mean=PriorMean(shift), x=x, latent=y, noise=noise
    )
    points = probes(x)
    mean, cov = whole.predict(_as_fitted(whole, points.copy()), return_cov=True)
    return Adapted(component, points, np.ravel(mean), np.asarray(cov))
