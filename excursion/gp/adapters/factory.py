"""The model factory: a user's function as `model=`, which makes the model of each output.

What it returns is trusted no further than it can be checked. It must be a model of the runs that
it was given, it is calibrated by leave-one-out as ours are, and it says nothing of unseen levels.
"""

import inspect
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial import distance

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.gp.adapters.base import ROUND_TRIP
from excursion.gp.adapters.convert import convert, is_supported
from excursion.gp.input_transform import InputTransform
from excursion.gp.loo.calibration import TUNED, calibrate
from excursion.gp.loo.predictions import leave_one_out
from excursion.gp.posterior import Posterior
from excursion.problem.space import Space

_MIN_CALIBRATION_RUNS = 5  # fewer residuals say next to nothing of their size
_MAX_OMITTED_Z = 4  # a model may leave out a run only if it predicts that run this well

# A user's error bars may be wide on purpose, and a guess must not enlarge the set. So they
# get no local scale either, which would narrow them in places.
_NEVER_NARROWER = replace(TUNED, min_factor=1.0, local=None)


class ModelFactory(Protocol):
    """`x` (n, dim) holds the runs' coordinates, and `y` (n,) their values of the output `name`.

    It returns a `Posterior`, anything that `from_model` takes, or None for the default model.
    """

    def __call__(self, x: Array, y: Array, name: str, /) -> Any: ...


class UserModel(NamedTuple):
    """A factory's model, ready for use, and what the result should say of it."""

    posterior: Posterior
    is_calibrated: bool
    notices: list[str]


def accepts(function: Any, *args: Any, **keywords: Any) -> bool:
    """Whether a function's signature takes these arguments, or cannot be read."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return True
    try:
        signature.bind(*args, **keywords)
    except TypeError:
        return False
    return True


def as_posterior(model: Any, x: Array) -> Posterior:
    """What a factory returned for the runs at `x`."""
    if not isinstance(model, Posterior) and not is_supported(model):
        raise InputError(
            f"model returned a {type(model).__name__}; return a Posterior as fit does, a trained "
            "model that from_model takes, or None for the default"
        )
    gp = model if isinstance(model, Posterior) else convert(model, known_runs=x)
    if gp.dim != x.shape[1]:
        raise InputError(
            f"model returned a model of {gp.dim} inputs, and there are {x.shape[1]}; train it on "
            "every column of the x that it is given"
        )
    return gp


def adopt(model: Any, x: Array, y: Array, name: str, space: Space) -> UserModel:
    """Check and calibrate what a factory returned for these runs."""
    gp = as_posterior(model, x)
    notices = []
    omitted = _omitted_runs(gp, x, y)
    if omitted.any():
        _require_predicted(gp, x[omitted], y[omitted])
        notices.append(f"Your model of {name!r} leaves out {omitted.sum()} of the {len(y)} runs.")

    obstacle = _calibration_obstacle(gp)
    if obstacle:
        notices.append(f"Your model of {name!r} could not be calibrated, since {obstacle}.")
    else:
        if gp.widening == 1:  # otherwise `fit` has calibrated it
            gp = calibrate(gp, _NEVER_NARROWER)
        notices.append(
            f"Using your model of {name!r}, with its error bars scaled {gp.widening:.2f} times by "
            "leave-one-out calibration."
        )
    gp = replace(_guard_levels(gp, space), space=space)
    return UserModel(gp, is_calibrated=not obstacle, notices=notices)


def _omitted_runs(gp: Posterior, x: Array, y: Array) -> Array:
    """Which runs the model does not hold. Refuses a model of other inputs or other outputs."""
    span = np.ptp(x, axis=0)
    scale = np.where(span > 0, span, np.maximum(np.abs(x[0]), 1))
    is_same = distance.cdist(gp.x / scale, x / scale, "chebyshev") <= ROUND_TRIP  # (model, given)
    matched = is_same.any(axis=1)
    if not matched.any():
        raise InputError(
            "model returned a model that holds none of the runs it was given; train it on x as it "
            "is, and put any scaling inside the model, as in a Pipeline or an input transform"
        )
    # A model may hold the mean of some replicates.
    tolerance = ROUND_TRIP * np.ptp(y) + np.finfo(np.float32).eps * np.abs(y).max()
    lowest = np.where(is_same, y, np.inf).min(axis=1) - tolerance
    highest = np.where(is_same, y, -np.inf).max(axis=1) + tolerance
    differs = matched & ((gp.y < lowest) | (gp.y > highest))
    if differs.any():
        row = int(differs.argmax())
        raise InputError(
            f"model returned a model in which a run that gave {y[is_same[row]][0]:.6g} has the "
            f"output {gp.y[row]:.6g}; train it on y as it is, since the limit is in those units, "
            "and put any transform inside the model"
        )
    return ~is_same.any(axis=0)


def _require_predicted(gp: Posterior, x: Array, y: Array) -> None:
    """Leaving out a run that contradicts the model could certify an unsafe design."""
    is_predicted = np.zeros(len(y), bool)
    for component in gp.components:
        mean, std = component.marginals(x)
        reach = _MAX_OMITTED_Z * np.sqrt(std**2 + component.typical_noise)
        is_predicted |= (component.to_output(mean - reach) <= y) & (
            y <= component.to_output(mean + reach)
        )
    if not is_predicted.all():
        raise InputError(
            f"model returned a model that leaves out, and contradicts, the run that gave "
            f"{y[is_predicted.argmin()]:.6g}; train it on every run that it is given"
        )


def _calibration_obstacle(gp: Posterior) -> str | None:
    if gp._is_binary:
        return "an output of two values has no residuals"
    if len(gp.y) < _MIN_CALIBRATION_RUNS:
        return f"{len(gp.y)} runs are too few to leave one out"
    if not np.isfinite(leave_one_out(gp).residuals).all():
        return "it cannot predict a run that is left out"
    return None


def _guard_levels(gp: Posterior, space: Space) -> Posterior:
    """To a user's model a level is a number, and it would interpolate one that no run had."""
    levels = InputTransform.of(gp.x, space).levels
    if not levels:
        return gp
    identity = InputTransform(numeric=tuple((k, 0.0) for k in range(gp.dim)))
    components = []
    for component in gp.components:
        own = component.input_transform or identity
        added = tuple(level for level in levels if level[0] in dict(own.numeric))
        components.append(
            replace(component, input_transform=replace(own, levels=own.levels + added))
        )
    return replace(gp, components=tuple(components))
