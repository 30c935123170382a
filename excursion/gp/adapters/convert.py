"""Posteriors from models trained in GPyTorch, BoTorch or scikit-learn.

The model supplies its prior, its runs, its noise and its transforms, and is conditioned here, so
that no setting of its library can make the posterior approximate. The result is then compared with
the model's own predictions, so that nothing rests on knowing what the model is made of.
"""

from typing import Any

import numpy as np

from excursion._core.arguments import Array, frozen
from excursion.errors import InputError, warn
from excursion.gp.adapters.base import foreign, quiet, require_agreement
from excursion.gp.adapters.sklearn import adapt_sklearn
from excursion.gp.posterior import Posterior
from excursion.problem.failure_codes import find_codes, is_code, spell
from excursion.problem.space import Space

_CODE_DECIMALS = 6  # scaling an output there and back spoils those after these


def from_model(model: Any) -> Posterior:
    """The posterior of a trained exact Gaussian process with one output.

    Its hyperparameters are taken as known, which is overconfident if they were fitted. A model
    that a `model=` function returns is calibrated as well.

    Parameters
    ----------
    model
        A `gpytorch.models.ExactGP`, a BoTorch model such as `SingleTaskGP` (with its input and
        outcome transforms), or a scikit-learn `GaussianProcessRegressor`, alone or at the end of
        a `Pipeline`. It is copied, and left as it was.

    Raises
    ------
    InputError
        If the posterior differs from the model's own mean or covariance at points among its runs,
        if its runs cannot be recovered, or if its outcome transform does not increase. The last
        is checked again at every point at which the posterior is used.
    """
    return convert(model, known_runs=None)


def is_supported(model: Any) -> bool:
    return bool(_ancestry(model) & {"ExactGP", "GaussianProcessRegressor", "Pipeline"})


def _ancestry(model: Any) -> set[str]:
    """The names of its classes, which tell its library without importing any."""
    return {each.__name__ for each in type(model).__mro__}


def convert(model: Any, known_runs: Array | None) -> Posterior:
    """`from_model`. With `known_runs`, the model's input transform need not have an inverse."""
    if not is_supported(model):
        raise InputError(
            f"a {type(model).__name__} is not an exact Gaussian process; give a GPyTorch ExactGP, "
            "a BoTorch SingleTaskGP or a scikit-learn GaussianProcessRegressor"
        )
    adapt = adapt_sklearn
    if "ExactGP" in _ancestry(model):
        from excursion.gp.adapters.gpytorch import adapt_gpytorch  # loads torch

        adapt = adapt_gpytorch
    with quiet(), foreign("be read as a Gaussian process of one output"):
        adapted = adapt(model, known_runs)
    require_agreement(adapted)

    component = adapted.component
    y = frozen(component.to_output(component.latent))
    if known_runs is None:  # otherwise they have been validated
        _warn_of_codes(y)
    names = getattr(model, "feature_names_in_", None)
    space = None if names is None else Space.of(names)
    return Posterior(component.x, y, (component,), frozen(np.ones(1)), space=space)


def _warn_of_codes(y: Array) -> None:
    suspects = find_codes(y.round(_CODE_DECIMALS), (), output=True)
    codes = [value for value in suspects if is_code(value)]
    if codes:
        warn(
            f"the model was trained on an output of {spell(codes)}, which looks like a failure "
            "code; unless the value is true, train it again without those runs"
        )
