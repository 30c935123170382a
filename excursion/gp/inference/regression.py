"""The model of a continuous output, with its hyperparameters integrated out or plugged in."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array, as_choice, frozen
from excursion.errors import InputError
from excursion.gp.conditioning import prepare_mean
from excursion.gp.inference.marginal_likelihood import Family, Model
from excursion.gp.inference.smc import sample_posterior
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import FAMILIES, Kernel, Matern52
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Asinh

# The fields of the mixture, up to each number of runs: more runs cost more and leave less doubt.
_FIELDS = ((100, 64), (400, 32), (np.inf, 16))
_LOG_SPAN = 1.5  # over a smaller ratio, a logarithm is too straight to differ from its input
_GOLDEN = 0.6180339887  # steps of it spread evenly over a circle, however many are taken


class FitOptions(NamedTuple):
    """The checked keywords of `fit`."""

    integrate: bool = True
    kernel: type[Kernel] | None = None
    mean: float | str = "auto"
    roughness: bool | None = None
    transform: str | None = "auto"  # or "warp", which is "auto" without the logarithm

    @classmethod
    def of(
        cls, hyperparameters: str, kernel: Any, mean: Any, roughness: Any, transform: Any
    ) -> "FitOptions":
        as_choice(hyperparameters, "hyperparameters", ("integrate", "mle"))
        if kernel is not None and kernel not in FAMILIES:
            raise InputError(
                f"kernel = {kernel!r} must be the class Matern52, Matern32 or Gaussian; "
                "to fix its length scales as well, use condition"
            )
        if transform is not None:
            as_choice(transform, "transform", ("auto", "log"))
        return cls(hyperparameters == "integrate", kernel, mean, roughness, transform)


def component_count(runs: int) -> int:
    return next(count for most, count in _FIELDS if runs <= most)


def regress(
    x: Array,
    y: Array,
    noise: Array | None,
    plain: InputTransform,
    options: FitOptions,
    rng: np.random.Generator,
    count: int | None = None,
) -> Posterior:
    """A mixture of `count` fields. `noise` holds the runs' variances, or is None to learn one."""
    model = _model(x, y, noise, plain, options)
    return (
        _integrate(model, count or component_count(len(x)), rng)
        if options.integrate
        else _plug_in(model, rng)
    )


def _scales(
    x: Array, y: Array, plain: InputTransform, warped: bool
) -> tuple[list[InputTransform], list[tuple[int, bool]]]:
    """The ways to view the runs; and each view's place, with whether the output is logged too."""
    low, high = x.min(axis=0), x.max(axis=0)
    wide = [k for k, least in plain.numbers if not least and 0 < _LOG_SPAN * low[k] < high[k]]
    views = [plain, plain.with_logs(x, wide)] if wide else [plain]
    logged = len(views) - 1
    # That an input is spread over decades need not mean that the output follows its logarithm.
    if any(least for _, least in plain.numbers):
        views.append(plain.without_logs())
    scales = [(view, False) for view in range(len(views))]
    if warped and (y.min() > 0 or y.max() < 0):
        scales.append((logged, True))  # a power law is a plane on these scales
    return views, scales


def _model(
    x: Array, y: Array, noise: Array | None, plain: InputTransform, options: FitOptions
) -> Model:
    integrate, kernel, mean, roughness, transform = options
    if np.ptp(y) <= 1e-14 * np.abs(y).max():
        raise InputError(
            f"every run has the output {y[0]:g}, which says nothing of how it varies; "
            "add runs where it differs"
        )
    if transform == "log" and y.min() < 0:
        raise InputError(
            f'transform "log" needs outputs of at least 0, and one is {y.min():g}; use "auto"'
        )
    # Noise adds on the scale of y, and a warp would bias the function.
    warped = transform in ("auto", "warp") and noise is not None and not noise.any()
    views, scales = (
        _scales(x, y, plain, warped and transform == "auto")
        if integrate
        else ([plain], [(0, False)])
    )
    kernels = (kernel,) if kernel else FAMILIES if integrate else (Matern52,)
    families = (Family(k, view, log or transform == "log") for view, log in scales for k in kernels)
    learnt = isinstance(mean, str) and mean == "auto"
    mean = prepare_mean("constant" if learnt else mean, plain(x), spare=1)
    return Model(
        x,
        y,
        "auto" if learnt and integrate else mean,
        tuple(families),
        tuple(views),
        noise,
        noise is not None if roughness is None else bool(roughness),
        warped,
    )


def _plug_in(model: Model, rng: np.random.Generator) -> Posterior:
    from excursion.gp.inference.mle import maximise  # loads torch

    u, family = maximise(model, rng)
    parameters, statistics = model.statistics(u[None], np.array([family]))
    variance = np.nan_to_num(parameters.variance[0], nan=statistics[2, 0] / len(model.x))
    component = model.component(u, family, float(variance))
    log_likelihood = component.log_likelihood()
    if isinstance(component.warp, Asinh):
        log_likelihood += float(np.log(component.warp.slope(model.y)).sum())
    return Posterior(model.x, model.y, (component,), frozen(np.ones(1)), log_likelihood)


def _integrate(model: Model, count: int, rng: np.random.Generator) -> Posterior:
    u, family, converged = sample_posterior(model, rng)
    # An even slice through the families and the length scales stands for all the draws.
    order = np.lexsort((u[:, : model.dim].mean(axis=1), family))
    chosen = order[((np.arange(count) + rng.random()) * len(u) / count).astype(int)]
    u, family = u[chosen], family[chosen]
    parameters, statistics = model.statistics(u, family)
    variances, weights = parameters.variance, np.full(count, 1 / count)
    if np.isnan(variances).all():
        tails, weights = _variance_strata(count, rng)
        variances = statistics[2] / (2 * special.gammaincinv(model.freedom / 2, tails))
    components = tuple(model.component(*row) for row in zip(u, family, variances, strict=True))
    return Posterior(model.x, model.y, components, frozen(weights), None, converged)


def _variance_strata(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Upper-tail probabilities of the variance's inverse-gamma law, and their weights.

    Large variances cause most failures of a set, so the strata are finest there.
    """
    edges = np.linspace(0, 1, count + 1) ** 2
    spread = np.argsort(np.argsort((np.arange(count) * _GOLDEN + rng.random()) % 1))
    return ((edges[1:] + edges[:-1]) / 2)[spread], np.diff(edges)[spread]
