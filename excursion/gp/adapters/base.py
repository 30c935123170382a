"""What every adapter needs: another library's functions made safe, and proof that they agree."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array, as_array, as_points, frozen
from excursion.errors import InputError, warn
from excursion.gp.component import ConditionedGP

_PROBES = 8  # points of each of four kinds
_NEAR = 0.02  # of the way to another run: close enough to matter under a short length scale
_ROUND_TRIP = 1e-4  # of a feature's size; a transform may work in single precision

# Two posteriors agree within a share of their standard deviation, too small to move a probability,
# plus what rounding leaves of an ill-conditioned solve: shares of the outputs' spread and of the
# prior variance.
_OF_DEVIATION, _OF_SPREAD, _OF_PRIOR = 0.01, 1e-4, 1e-11

# Rounding makes the mean miss the runs; a gap of up to so many times that miss is rounding too.
_OF_MISFIT = 10

_REMEDY = "give its runs to fit instead"


class Adapted(NamedTuple):
    """A model as a field, and the model's own predictions at some points, on the same scale."""

    component: ConditionedGP
    points: Array
    mean: Array
    cov: Array


@dataclass(frozen=True, repr=False)
class ExternalKernel:
    """Another library's covariance function."""

    name: str
    between: Callable[[Array, Array], Array]
    variances: Callable[[Array], Array]

    def __call__(self, a: Array, b: Array) -> Array:
        return self.between(a, b) if len(a) and len(b) else np.zeros((len(a), len(b)))

    def diagonal(self, points: Array) -> Array:
        return self.variances(points) if len(points) else np.zeros(0)

    def __repr__(self) -> str:
        return self.name


@contextmanager
def foreign(task: str) -> Iterator[None]:
    """Run the model's own code, which may raise anything, to do `task`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        said = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"the model could not {task} ({said}); {_REMEDY}") from error


@contextmanager
def quiet() -> Iterator[None]:
    """Hide what a library says of calls that the user never made."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def features(transform: Callable[[Array], Any], points: Array) -> Array:
    """What the model's input transform makes of `points`: a finite row for each."""
    with foreign("transform these points"):
        found = transform(points.copy())  # some transforms work in place
    found = as_array(found, "the model's transform of the points")
    if found.ndim != 2 or len(found) != len(points):
        raise InputError(
            f"the model's input transform turns {len(points)} points into shape {found.shape}; "
            "remove any step that makes several points of one, such as a perturbation"
        )
    return found


def find_runs(
    seen: Array, transform: Callable[[Array], Any], guesses: Iterable[Callable[[], Any]]
) -> Array:
    """The runs as points: the first of the `guesses` that `transform` takes to those `seen`."""
    for guess in guesses:
        with suppress(Exception):
            x = as_points(guess(), "the model's inputs")
            found = features(transform, x)
            slack = _ROUND_TRIP * np.where(np.ptp(seen, axis=0), np.ptp(seen, axis=0), 1)
            if found.shape == seen.shape and (np.abs(found - seen) <= slack).all():
                return frozen(x)
    raise InputError(
        "the model's input transform cannot be inverted, or makes several points of one, so its "
        "runs cannot be recovered; give each step an inverse (inverse_func=, in a "
        "FunctionTransformer), remove any perturbation, or transform the points yourself"
    )


def probes(x: Array) -> Array:
    """Points at some runs, beside others, between them, and anywhere in their bounding box."""
    rng = np.random.default_rng(0)
    at, start, end = x[rng.integers(len(x), size=(3, _PROBES))]
    anywhere = rng.uniform(x.min(axis=0), x.max(axis=0), (_PROBES, x.shape[1]))
    points = np.vstack([at, start + _NEAR * (end - start), (start + end) / 2, anywhere])
    return np.unique(points, axis=0)


def require_agreement(component: ConditionedGP, points: Array, mean: Array, cov: Array) -> None:
    """Refuse `component` unless it has the model's own `mean` and `cov` at `points`."""
    if mean.shape != (len(points),) or cov.shape != (len(points), len(points)):
        raise InputError("the model predicts several values at a point; give a model of one output")
    # The mean in parts, since a transform may depend on which points it is given together.
    ours = np.hstack([component.at(part).mean for part in np.array_split(points, 2) if len(part)])
    prior, std = component.kernel.diagonal(points), np.sqrt(np.abs(np.diagonal(cov)))
    floor = (_OF_SPREAD * component.latent.std()) ** 2 + _OF_PRIOR * prior.max()
    slack = _OF_DEVIATION * std + np.sqrt(floor)
    require_close("mean", ours, mean, slack + _OF_MISFIT * np.linalg.norm(component.misfit()))
    allowed = 2 * _OF_DEVIATION * np.outer(std, std) + floor
    require_close("covariance", component.at(points).matrix(), cov, allowed)
    if ((gaps := np.abs(ours - mean)) > slack).any():
        warn(
            f"the model is so ill-conditioned that rounding moves its mean by {gaps.max():.2g}, "
            f"which its error bars leave out; add a little noise to it, or {_REMEDY}"
        )


def require_close(what: str, ours: Array, own: Array, allowed: Any) -> None:
    """Refuse a model whose `own` values are not `ours`."""
    if not (np.abs(ours - own) <= allowed).all():
        worst = np.argmax(np.abs(ours - own) - allowed)
        raise InputError(
            f"the model's own {what} is {own.flat[worst]:.6g} at a test point where its prior, "
            f"runs and noise give {ours.flat[worst]:.6g}, so it is no exact Gaussian process of "
            f"them; if it has next to no noise add a little, and otherwise {_REMEDY}"
        )
