"""Preparing the runs for a model, and conditioning on them with a known kernel."""

from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array, as_choice, as_number, frozen
from excursion._core.duplicates import find_duplicate_runs, location_labels
from excursion.errors import InputError, warn
from excursion.gp.component import ConditionedGP
from excursion.gp.kernels import MAX_INPUTS, Kernel
from excursion.gp.means import PriorMean, basis
from excursion.gp.posterior import Posterior
from excursion.problem.failure_codes import as_valid_values
from excursion.problem.space import Space, in_order
from excursion.problem.validation import validate_xy

MAX_RUNS = 2000  # a fit's time grows as the cube of the runs
_MAX_MISFIT = 1e-4  # of the prior's standard deviation: a larger miss of an exact run could matter


class ConflictError(InputError):
    """Two exact runs at the same inputs, `rows`, have different outputs."""

    rows: tuple[int, int]


def _refuse_conflicts(x: Array, y: Array, exact_rows: Array) -> None:
    locations = location_labels(x)
    first_at: dict[int, int] = {}
    for row in exact_rows.tolist():
        first = first_at.setdefault(locations[row], row)
        if first != row:
            error = ConflictError(
                f"rows {first} and {row} have the same inputs but outputs {y[first]} and {y[row]}; "
                'if the simulator is noisy give noise= (a standard deviation, or "fit" in fit), '
                "and otherwise remove one of them"
            )
            error.rows = (first, row)
            raise error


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
    is_exact = variance == 0
    keep = np.ones(len(x), bool)
    if is_exact.any():
        keep[is_exact] = ~find_duplicate_runs(x[is_exact], y[is_exact])
    _refuse_conflicts(x, y, np.flatnonzero(keep & is_exact))
    return frozen(x[keep]), frozen(y[keep]), frozen(variance[keep])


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


def _prepare_kernel(kernel: Any, dim: int, space: Space | None) -> Kernel:
    """The kernel, with its length scales in the order of the coordinates."""
    if not isinstance(kernel, Kernel):
        raise InputError(
            f"kernel = {kernel!r} is not one of ours; give Matern52(...), Matern32(...) or "
            "Gaussian(...), or pass a trained model to from_model"
        )
    if len(kernel.lengthscales) not in (1, dim):
        raise InputError(
            f"the kernel has {len(kernel.lengthscales)} length scales but x has {dim} "
            "columns; give one for each input"
        )
    if not kernel.labels:
        return kernel
    by_name = dict(zip(kernel.labels, kernel.lengthscales, strict=True))
    return kernel._with_lengthscales(in_order(by_name, space, "lengthscales"))


def condition(
    x: Any,
    y: Any,
    kernel: Kernel,
    mean: float | str = "constant",
    *,
    noise: Any = None,
    real: Any = (),
    valid: Any = (),
) -> Posterior:
    """Condition a Gaussian process with a known kernel on the runs (kriging).

    Parameters
    ----------
    x, y : arrays of shape (n, dim) and (n,)
        Runs with a masked value are left out.
    kernel : Matern52, Matern32 or Gaussian
    mean : float, "constant" or "linear"
        A known prior mean, or an unknown one whose uncertainty enters the posterior.
    noise : float or array of shape (n,), optional
        The standard deviation of the error in `y`. By default the runs are exact.
    valid, real : float or several, optional
        Two names for the values that are true, though they look like failure codes, as -9999 does.

    Examples
    --------
    >>> from excursion import Matern52
    >>> gp = condition([0, 0.5, 1], [0, 1, 0], Matern52(0.3), mean=0)
    >>> gp.predict([0.25, 0.5]).std.round(3)
    array([0.601, 0.   ])
    """
    runs = validate_xy(x, y, noise, as_valid_values(real, valid))
    x, y, variance = prepare_runs(runs.x, runs.y, runs.noise)
    kernel = _prepare_kernel(kernel, x.shape[1], runs.space)
    prior_mean = PriorMean(prepare_mean(mean, x))
    component = ConditionedGP(kernel=kernel, prior_mean=prior_mean, x=x, latent=y, noise=variance)
    misfit = component.misfit().max()
    if misfit > _MAX_MISFIT * np.sqrt(kernel.variance):
        warn(
            f"the kernel is too smooth to pass through the runs and misses one by {misfit:.2g}; "
            "shorten its length scales, give noise=, or use fit"
        )
    return Posterior(
        x,
        y,
        components=(component,),
        weights=frozen(np.ones(1)),
        log_likelihood=component.log_likelihood(),
        space=runs.space,
        name=runs.name,
    )
