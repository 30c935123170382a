"""Learning the hyperparameters from the runs."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from excursion._inputs import Array, Seed, as_choice, as_generator, frozen
from excursion._parallel import serial_blas
from excursion.errors import InputError
from excursion.gp.conditioning import prepare_mean, prepare_runs, unlabel
from excursion.gp.hyperparameters import Model
from excursion.gp.kernels import FAMILIES, Kernel, Matern52
from excursion.gp.posterior import Posterior
from excursion.gp.sampler import sample_posterior
from excursion.gp.warps import Asinh
from excursion.gp.widening import allowance, widen

# The fields of the mixture, up to each number of runs: more runs cost more and leave less doubt.
_FIELDS = ((100, 64), (400, 32), (np.inf, 16))
_GOLDEN = 0.6180339887  # steps of it spread evenly over a circle, however many are taken


def fit(
    x: Any,
    y: Any,
    *,
    hyperparameters: str = "integrate",
    kernel: type[Kernel] | None = None,
    mean: float | str = "constant",
    noise: Any = None,
    roughness: bool | None = None,
    transform: str | None = "auto",
    rng: Seed = None,
) -> Posterior:
    """Fit a Gaussian process to the runs.

    Parameters
    ----------
    x, y : arrays of shape (n, dim) and (n,)
        At most 2,000 runs of 50 inputs. The labels of a DataFrame or a mapping are kept.
    hyperparameters : {"integrate", "mle"}
        Integrate them out and widen the error bars for model error, or plug in the most likely.
        The second is the usual practice and is overconfident: its 95 % sets hold far less often.
    kernel : Matern52, Matern32 or Gaussian, optional
        The class, to fix the smoothness. By default all three are weighed; "mle" takes Matern52.
    mean : "constant", "linear" or float
    noise : float, array of shape (n,) or "fit", optional
        The standard deviation of the error in `y`. Noise is no part of the function, so sets and
        predictions are about the function without it. By default the runs are exact.
    roughness : bool, optional
        Allow for detail finer than the spacing of the runs. It belongs to the function, so the
        guarantee covers it. On unless `noise="fit"`, from which the runs can hardly tell it.
    transform : {"auto", "log", None}
        An increasing transform for a skewed output: learnt from exact runs, a logarithm that
        takes zeros, or none. Thresholds and predictions stay in the units of `y`.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> x = np.linspace(0, 1, 12)
    >>> gp = fit(x, np.sin(6 * x), rng=0)
    >>> gp.predict([0.25]).mean.round(2)
    array([1.])
    """
    as_choice(hyperparameters, "hyperparameters", ("integrate", "mle"))
    if kernel is not None and kernel not in FAMILIES:
        raise InputError(
            f"kernel = {kernel!r} must be the class Matern52, Matern32 or Gaussian; "
            "to fix its length scales as well, use condition"
        )
    default = FAMILIES if hyperparameters == "integrate" else (Matern52,)
    x, y, space, name = unlabel(x, y, noise)
    model = _model(x, y, (kernel,) if kernel else default, mean, noise, roughness, transform)
    generator = as_generator(rng)
    with serial_blas():
        gp = (_integrate if hyperparameters == "integrate" else _plug_in)(model, generator)
    return replace(gp, space=space, name=name)


def _model(
    x: Array,
    y: Array,
    families: tuple[type[Kernel], ...],
    mean: float | str,
    noise: Any,
    roughness: bool | None,
    transform: str | None,
) -> Model:
    fitted = isinstance(noise, str) and bool(as_choice(noise, "noise", ("fit",)))
    x, y, variance = prepare_runs(x, y, 1.0 if fitted else noise)
    if np.ptp(y) <= 1e-14 * np.abs(y).max():
        raise InputError(
            f"every run has the output {y[0]:g}, which says nothing of how it varies; "
            "add runs where it differs"
        )
    if (constant := np.flatnonzero(np.ptp(x, axis=0) == 0)).size:
        raise InputError(
            f"input column {constant[0]} is {x[0, constant[0]]:g} in every run, which says "
            "nothing of its effect; leave it out, or add runs that vary it"
        )
    if transform is not None:
        as_choice(transform, "transform", ("auto", "log"))
    if transform == "log" and y.min() < 0:
        raise InputError(
            f'transform "log" needs outputs of at least 0, and one is {y.min():g}; use "auto"'
        )
    if transform == "auto" and variance.any():
        transform = None  # noise adds on the scale of y, and a warp would bias the function
    return Model(
        x,
        y,
        prepare_mean(mean, x, spare=1),
        families,
        None if fitted else variance,
        not fitted if roughness is None else bool(roughness),
        transform,
    )


def _plug_in(model: Model, rng: np.random.Generator) -> Posterior:
    from excursion.gp.likelihood import maximise  # loads torch

    u, family = maximise(model, rng)
    parameters, statistics = model.statistics(u[None], np.array([family]))
    variance = np.nan_to_num(parameters.variance[0], nan=statistics[2, 0] / len(model.x))
    field = model.field(u, family, float(variance))
    log_likelihood = field.log_likelihood()
    if isinstance(field.warp, Asinh):
        log_likelihood += float(np.log(field.warp.slope(model.y)).sum())
    return Posterior(model.x, model.y, (field,), frozen(np.ones(1)), log_likelihood)


def _integrate(model: Model, rng: np.random.Generator) -> Posterior:
    u, family, converged = sample_posterior(model, rng)
    count = next(count for most, count in _FIELDS if len(model.x) <= most)
    # An even slice through the families and the length scales stands for all the draws.
    order = np.lexsort((u[:, : model.x.shape[1]].mean(axis=1), family))
    chosen = order[((np.arange(count) + rng.random()) * len(u) / count).astype(int)]
    u, family = u[chosen], family[chosen]
    parameters, statistics = model.statistics(u, family)
    variances, weights = parameters.variance, np.full(count, 1 / count)
    if np.isnan(variances).all():
        tails, weights = _variance_strata(count, rng)
        variances = statistics[2] / (2 * special.gammaincinv(model.freedom / 2, tails))
    fields = tuple(model.field(*row) for row in zip(u, family, variances, strict=True))
    gp = Posterior(model.x, model.y, fields, frozen(weights), None, converged)
    return widen(gp, allowance(gp))


def _variance_strata(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Upper-tail probabilities of the variance's inverse-gamma law, and their weights.

    Large variances cause most failures of a set, so the strata are finest there.
    """
    edges = np.linspace(0, 1, count + 1) ** 2
    spread = np.argsort(np.argsort((np.arange(count) * _GOLDEN + rng.random()) % 1))
    return ((edges[1:] + edges[:-1]) / 2)[spread], np.diff(edges)[spread]
