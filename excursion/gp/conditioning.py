"""Checking the runs, and conditioning on them with a known kernel."""

from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array, as_choice, as_number, frozen
from excursion._core.duplicates import Matcher
from excursion.errors import InputError, warn
from excursion.gp.component import ConditionedGP, basis
from excursion.gp.kernels import MAX_INPUTS, Kernel
from excursion.gp.posterior import Posterior
from excursion.problem.reruns import find_duplicate_runs
from excursion.problem.space import in_order
from excursion.problem.validation import validate_xy

MAX_RUNS = 2000  # a fit's time grows as the cube of the runs
_MISFIT = 1e-4  # of the prior's standard deviation: a miss of an exact run that could matter


class ConflictError(InputError):
    """Two exact runs at the same inputs, `rows`, have different outputs."""

    rows: tuple[int, int]


def prepare_runs(x: Array, y: Array, noise: Any) -> tuple[Array, Array, Array]:
    """The runs without the repeats of exact ones, and the variance of each one's noise."""
    y = y.reshape(len(x))
    if len(x) > MAX_RUNS or x.shape[1] > MAX_INPUTS:
        raise InputError(
            f"{len(x):,} runs of {x.shape[1]} inputs are past the limits of {MAX_RUNS:,} runs and "
            f"{MAX_INPUTS} inputs; keep the runs nearest the threshold and the inputs that matter"
        )
    std = as_array(0 if noise is None else noise, "noise")
    if std.shape not in ((), y.shape) or std.min() < 0:
        raise InputError(
            "noise must be a standard deviation of at least 0, for all the runs or one for each"
        )
    variance = np.broadcast_to(std**2, y.shape)
    keep, exact = np.ones(len(x), bool), np.flatnonzero(variance == 0)
    if len(exact):
        keep[exact] = ~find_duplicate_runs(x[exact], y[exact])
    first: dict[int, int] = {}
    for row, site in enumerate(Matcher(x)(x)):
        if keep[row] and variance[row] == 0 and (earlier := first.setdefault(site, row)) != row:
            raise _conflict(earlier, row, y)
    return frozen(x[keep]), frozen(y[keep]), frozen(variance[keep])


def _conflict(earlier: int, row: int, y: Array) -> ConflictError:
    error = ConflictError(
        f"rows {earlier} and {row} have the same inputs but outputs {y[earlier]} and {y[row]}; if "
        'the simulator is noisy give noise= (a standard deviation, or "fit" in fit), and otherwise '
        "remove one of them"
    )
    error.rows = (earlier, row)
    return error


def prepare_mean(mean: Any, x: Array, spare: int = 0) -> float | str:
    """A known mean, or the name of one that the runs determine with `spare` of them left over."""
    if not isinstance(mean, str):
        return as_number(mean, "mean")
    functions = basis(as_choice(mean, "mean", ("constant", "linear")), x, x)
    count = functions.shape[1]
    if len(x) < count + spare or np.linalg.matrix_rank(functions) < count:
        raise InputError(
            f"a {mean} mean needs at least {count + spare} distinct runs that vary every input, "
            f"and there are {len(x)}; add runs or choose a simpler mean"
        )
    return mean


def condition(
    x: Any,
    y: Any,
    kernel: Kernel,
    mean: float | str = "constant",
    *,
    noise: Any = None,
    real: Any = (),
) -> Posterior:
    """Condition a Gaussian process with a known kernel on the runs.

    Parameters
    ----------
    x, y : arrays of shape (n, dim) and (n,)
        Runs with a masked value are left out.
    kernel : Matern52, Matern32 or Gaussian
    mean : float, "constant" or "linear"
        A known prior mean, or an unknown one whose uncertainty enters the posterior.
    noise : float or array of shape (n,), optional
        The standard deviation of the error in `y`. By default the runs are exact.
    real : float or several, optional
        Values that are true, though they look like failure codes, as -9999 does.

    Examples
    --------
    >>> from excursion import Matern52
    >>> gp = condition([0, 0.5, 1], [0, 1, 0], Matern52(0.3), mean=0)
    >>> gp.predict([0.25, 0.5]).std.round(3)
    array([0.601, 0.   ])
    """
    x, y, noise, space, name = validate_xy(x, y, noise, real)
    x, y, variance = prepare_runs(x, y, noise)
    if not isinstance(kernel, Kernel):
        raise InputError(
            f"kernel = {kernel!r} is not one of ours; give Matern52(...), Matern32(...) or "
            "Gaussian(...), or pass a trained model to from_model"
        )
    if len(kernel.lengthscales) not in (1, x.shape[1]):
        raise InputError(
            f"the kernel has {len(kernel.lengthscales)} length scales but x has {x.shape[1]} "
            "columns; give one for each input"
        )
    if kernel.labels:
        scales = dict(zip(kernel.labels, kernel.lengthscales, strict=True))
        kernel = type(kernel)(in_order(scales, space, "lengthscales"), kernel.variance)
    component = ConditionedGP(kernel, x, y, prepare_mean(mean, x), variance)
    if component.misfit().max() > _MISFIT * np.sqrt(kernel.variance):
        warn(
            f"the kernel is too smooth to pass through the runs and misses one by "
            f"{component.misfit().max():.2g}; shorten its length scales, give noise=, or use fit"
        )
    weights = frozen(np.ones(1))
    return Posterior(
        x, y, (component,), weights, component.log_likelihood(), space=space, name=name
    )
