"""Learning a model from the runs, in the way that their outputs call for."""

from dataclasses import replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array, Seed, as_choice, as_generator
from excursion._core.parallel import serial_blas
from excursion.errors import InputError
from excursion.gp.conditioning import prepare_runs
from excursion.gp.inference.regression import FitOptions, component_count, regress
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import Kernel
from excursion.gp.likelihoods.binary import classify
from excursion.gp.likelihoods.censored import censor, find_censoring
from excursion.gp.likelihoods.noise import Replicates, standard_errors
from excursion.gp.loo.calibration import calibrate
from excursion.gp.loo.predictions import affordable
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring
from excursion.problem.space import Space
from excursion.problem.validation import validate_xy

_CENSORED_DRAWS = 256  # fields that the runs on a bound then choose among


def fit(
    x: Any,
    y: Any,
    *,
    hyperparameters: str = "integrate",
    kernel: type[Kernel] | None = None,
    mean: float | str = "auto",
    noise: Any = None,
    roughness: bool | None = None,
    transform: str | None = "auto",
    real: Any = (),
    rng: Seed = None,
) -> Posterior:
    """Fit a Gaussian process to the runs.

    Parameters
    ----------
    x, y : arrays of shape (n, dim) and (n,)
        At most 2,000 runs of 100 inputs. The labels of a DataFrame or a mapping are kept.
    hyperparameters : {"integrate", "mle"}
        Integrate them out and widen the error bars for model error, or plug in the most likely.
        The second is the usual practice and is overconfident: its 95 % sets hold far less often.
    kernel : Matern52, Matern32 or Gaussian, optional
        The class, to fix the smoothness. By default all three are weighed; "mle" takes Matern52.
    mean : "auto", "constant", "linear" or float
        By default a trend as strong as the runs show: quadratic for up to 100 well-spread runs of
        up to four inputs, and else linear. "mle" takes a constant.
    noise : float, array of shape (n,) or "fit", optional
        The standard deviation of the error in `y`. Noise is no part of the function, so sets and
        predictions are about the function without it. "fit" learns it, and how it
        varies if many runs repeat their inputs. By default the runs are exact.
    roughness : bool, optional
        Allow for detail finer than the spacing of the runs. It belongs to the function, so the
        guarantee covers it. On unless `noise="fit"`, from which the runs can hardly tell it.
    transform : {"auto", "log", None}
        An increasing transform for a skewed output: learnt from exact runs, a logarithm that
        takes zeros, or none. Thresholds and predictions stay in the units of `y`. "auto" also
        recognises an output of two values, and one that sits on a floor or a cap.
    real : float or several, optional
        Values that are true, though they look like failure codes, as -9999 does.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> x = np.linspace(0, 1, 12)
    >>> gp = fit(x, np.sin(6 * x), rng=0)
    >>> gp.predict([0.25]).mean.round(2)
    array([1.])
    """
    options = FitOptions.of(hyperparameters, kernel, mean, roughness, transform)
    x, y, noise, space, name = validate_xy(x, y, noise, real)
    if len(x) > 1 and (constant := np.flatnonzero(np.ptp(x, axis=0) == 0)).size:
        raise InputError(
            f"input column {constant[0]} is {x[0, constant[0]]:g} in every run, which says "
            "nothing of its effect; leave it out, or add runs that vary it"
        )
    return replace(fit_on(x, y, space, noise, options, as_generator(rng)), name=name)


def fit_on(
    x: Array,
    y: Array,
    space: Space | None,
    noise: Any,
    options: FitOptions,
    rng: np.random.Generator,
) -> Posterior:
    """`fit`, on the coordinates of inputs of any kinds."""
    learnt = isinstance(noise, str) and bool(as_choice(noise, "noise", ("fit",)))
    x, y, variance = prepare_runs(x, y, 1.0 if learnt else noise)
    plain = InputTransform.of(x, space)
    with serial_blas():
        if learnt and options.integrate and (sites := Replicates.of(x, y)).show_noise:

            def smooth(x: Array, y: Array, noise: Array) -> Posterior:
                return regress(x, y, noise**2, plain, FitOptions(), rng)

            x, y, variance = sites.x, sites.mean, standard_errors(sites, smooth) ** 2
            learnt = False
        free = options.integrate and options.transform == "auto" and not variance.any()
        if (censoring := find_censoring(y) if free else None) is None:
            gp = regress(x, y, None if learnt else variance, plain, options, rng)
        elif censoring.binary:
            gp, _ = classify(x, y, censoring, plain, rng, slips=False)
        else:
            rows, draws = (
                censoring.sides(y) == 0,
                affordable(_CENSORED_DRAWS, len(x), component_count(len(x))),
            )
            # A logarithm would put a floor of 0 out of reach.
            between = regress(
                x[rows],
                y[rows],
                variance[rows],
                plain,
                options._replace(transform="warp"),
                rng,
                draws,
            )
            gp = censor(between, x, y, censoring, component_count(len(x)), rng)
        return replace(calibrate(gp) if options.integrate else gp, space=space)


def fit_binary(
    x: Array,
    y: Array,
    censoring: Censoring,
    space: Space,
    rng: np.random.Generator,
    *,
    slips: bool = False,
) -> tuple[Posterior, float]:
    """As `classify`, for an output that is known to have two values, whether both were seen."""
    if slips:  # a design may then have given both
        x, y = np.split(np.unique(np.column_stack([x, y]), axis=0), [-1], axis=1)
    x, y, _ = prepare_runs(x, y, float(slips))
    with serial_blas():
        gp, log_odds = classify(x, y, censoring, InputTransform.of(x, space), rng, slips=slips)
        return replace(gp, space=space), log_odds
