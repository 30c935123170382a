"""Posteriors from models trained in GPyTorch, BoTorch or scikit-learn.

The model supplies its prior, its runs, its noise and its transforms, and is conditioned here, so
that no setting of its library can make the posterior approximate. The result is then compared with
the model's own predictions, so that nothing rests on knowing what the model is made of.
"""

from typing import Any

import numpy as np

from excursion._core.arguments import frozen
from excursion.errors import InputError, warn
from excursion.gp.adapters.base import foreign, quiet, require_agreement
from excursion.gp.adapters.sklearn import adapt_sklearn
from excursion.gp.posterior import Posterior
from excursion.problem.failure_codes import find_codes, is_code, spell
from excursion.problem.space import Space

_CODE_DECIMALS = 6  # scaling an output there and back spoils those after these


def from_model(model: Any) -> Posterior:
    """The posterior of a trained exact Gaussian process with one output.

    Its hyperparameters are taken as known, which is overconfident if they were fitted.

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
        or if its outcome transform does not increase. The second is checked again at every point
        at which the posterior is used.
    """
    ancestry = {kind.__name__ for kind in type(model).__mro__}
    adapt = adapt_sklearn
    if "ExactGP" in ancestry:
        from excursion.gp.adapters.gpytorch import adapt_gpytorch

        adapt = adapt_gpytorch
    elif not ancestry & {"GaussianProcessRegressor", "Pipeline"}:
        raise InputError(
            f"a {type(model).__name__} is not an exact Gaussian process; give a GPyTorch ExactGP, "
            "a BoTorch SingleTaskGP or a scikit-learn GaussianProcessRegressor"
        )
    with quiet(), foreign("be read as a Gaussian process of one output"):
        component, *own = adapt(model)
    require_agreement(component, *own)
    names = getattr(model, "feature_names_in_", None)
    space, y = (
        None if names is None else Space.of(names),
        frozen(component.inverse(component.latent)),
    )
    if codes := [*filter(is_code, find_codes(y.round(_CODE_DECIMALS), (), output=True))]:
        warn(
            f"the model was trained on an output of {spell(codes)}, which looks like a failure "
            "code; unless the value is true, train it again without those runs"
        )
    return Posterior(component.x, y, (component,), frozen(np.ones(1)), space=space)
