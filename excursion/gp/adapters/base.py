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

_PROBES = 8  # points of each of four types
_NEAR = 0.02  # of the way to another run: close enough to matter under a short length scale
ROUND_TRIP = 1e-4  # of a column's range; a model may keep its runs in single precision

# Two posteriors agree within a fraction of their standard deviation that is too small to move a
# probability, plus what rounding leaves of an ill-conditioned solve.
_STD_TOLERANCE = 0.01
_SPREAD_TOLERANCE = 1e-4  # of the outputs' standard deviation
_PRIOR_VARIANCE_TOLERANCE = 1e-11
_MISFIT_TOLERANCE = 10  # times the amount by which rounding makes the mean miss the runs

_REMEDY = "give its runs to fit instead"


class Adapted(NamedTuple):
    """A model as a component, and its own latent predictions at some points."""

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
    span = np.ptp(seen, axis=0)
    tolerance = ROUND_TRIP * np.where(span > 0, span, 1)
    for guess in guesses:
        with suppress(Exception):
            x = as_points(guess(), "the model's inputs")
            found = features(transform, x)
            if found.shape == seen.shape and (np.abs(found - seen) <= tolerance).all():
                return frozen(x)
    raise InputError(
        "the model's input transform cannot be inverted, drops columns, or makes several points of "
        "one, so its runs cannot be recovered; give each step an inverse (inverse_func=, in a "
        "FunctionTransformer), remove any perturbation, transform the points yourself, or train "
        "it in a function that you give as model="
    )


def probes(x: Array) -> Array:
    """Points at some runs, beside others, between them, and anywhere in their bounding box."""
    rng = np.random.default_rng(0)
    at, start, end = x[rng.integers(len(x), size=(3, _PROBES))]
    anywhere = rng.uniform(x.min(axis=0), x.max(axis=0), (_PROBES, x.shape[1]))
    points = np.vstack([at, start + _NEAR * (end - start), (start + end) / 2, anywhere])
    return np.unique(points, axis=0)


def require_agreement(adapted: Adapted) -> None:
    """Refuse the component unless it has the model's own mean and covariance at the points."""
    component, points, mean, cov = adapted
    if mean.shape != (len(points),) or cov.shape != (len(points), len(points)):
        raise InputError("the model predicts several values at a point; give a model of one output")
    # The mean in parts, since a transform may depend on which points it is given together.
    halves = [half for half in np.array_split(points, 2) if len(half)]
    our_mean = np.hstack([component.predictive(half).mean for half in halves])
    std = np.sqrt(np.abs(np.diagonal(cov)))
    rounding_variance = (_SPREAD_TOLERANCE * component.latent.std()) ** 2
    rounding_variance += _PRIOR_VARIANCE_TOLERANCE * component.kernel.diagonal(points).max()

    mean_tolerance = _STD_TOLERANCE * std + np.sqrt(rounding_variance)
    misfit = _MISFIT_TOLERANCE * np.linalg.norm(component.misfit())
    require_close("mean", our_mean, mean, mean_tolerance + misfit)
    cov_tolerance = 2 * _STD_TOLERANCE * np.outer(std, std) + rounding_variance
    require_close("covariance", component.predictive(points).matrix(), cov, cov_tolerance)

    gaps = np.abs(our_mean - mean)
    if (gaps > mean_tolerance).any():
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
