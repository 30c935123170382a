"""Gaussian process classification: an output of two values, as the sign of a latent function.

It models a pass/fail flag, or whether a run finishes. Signs say little of the hyperparameters, so
those are drawn from their prior and weighed by EP's marginal likelihood (importance sampling).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array, frozen
from excursion._core.resampling import resample_distinct
from excursion.gp.component import ConditionedGP
from excursion.gp.inference.priors import LogNormal, lengthscale_growth
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import Matern32, Matern52
from excursion.gp.likelihoods.expectation_propagation import (
    Sites,
    affordable,
    given_positive,
    in_batches,
)
from excursion.gp.means import PriorMean
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring

_PRIOR_DRAWS = 192
_COMPONENTS = 32  # at most, after resampling

# The priors, in the units of `inference/priors.py`.
_LENGTHSCALE = LogNormal(0.5, 0.7)
_SHARED_LOG_STD = 0.5  # of a factor that all the length scales share
_SLOPE = LogNormal(
    2.0, 0.8
)  # signs cannot show a bend that no run met, so a trend may not dominate
_NUGGET = LogNormal(3e-3, 1.8)
_MAX_LABEL_NOISE = 0.3  # uniform up to this in half of the draws, and 0 in the others


class Classification(NamedTuple):
    posterior: Posterior
    log_bayes_factor: float  # that the inputs predict the output, against chance alone


def _draw_prior(
    x: Array, transform: InputTransform, censoring: Censoring, rng: np.random.Generator
) -> ConditionedGP:
    """One draw of the hyperparameters. Its runs have no values yet."""
    spans = np.ptp(transform(x), axis=0)
    own_factors = _LENGTHSCALE.at(rng.standard_normal(len(spans)))
    shared_factor = np.exp(_SHARED_LOG_STD * rng.standard_normal())
    lengthscales = lengthscale_growth(len(spans)) * spans * own_factors * shared_factor
    kernel = (Matern32, Matern52)[rng.integers(2)](lengthscales)
    return ConditionedGP(
        kernel=kernel,
        prior_mean=PriorMean(0.0, slope_variance=float(_SLOPE.at(rng.standard_normal()) ** 2)),
        nugget=float(_NUGGET.at(rng.standard_normal()) ** 2),
        x=x,
        latent=np.zeros(len(x)),
        noise=np.zeros(len(x)),
        input_transform=transform,
        censoring=censoring,
    )


def classify(
    x: Array,
    y: Array,
    censoring: Censoring,
    transform: InputTransform,
    rng: np.random.Generator,
    *,
    label_noise: bool,
) -> Classification:
    """With `label_noise`, some runs give the lower value by chance; the model is of the rest."""
    signs = censoring.sides(y)
    count = affordable(_PRIOR_DRAWS, len(x))
    draws = [_draw_prior(x, transform, censoring, rng) for _ in range(count)]
    flip_rates = np.maximum(rng.uniform(-_MAX_LABEL_NOISE, _MAX_LABEL_NOISE, count), 0)
    if not label_noise:
        flip_rates[:] = 0

    def solve(part: slice) -> Sites:
        cov = np.array([draw.prior_covariance() for draw in draws[part]]) * np.outer(signs, signs)
        return given_positive(np.zeros(cov.shape[:2]), cov, np.outer(flip_rates[part], signs < 0))

    sites = in_batches(solve, count, len(x), "Fitting the model")
    n_high = np.count_nonzero(signs > 0)
    log_evidence = sites.log_evidence + n_high * np.log1p(-flip_rates)  # none of those was flipped
    kept, weights = resample_distinct(log_evidence, _COMPONENTS, rng)
    components = [
        replace(draws[c], latent=sites.values[c] * signs, noise=sites.noise[c]) for c in kept
    ]

    by_inputs = special.logsumexp(log_evidence) - np.log(count)
    by_chance = special.betaln(n_high + 1, len(y) - n_high + 1)  # a coin of unknown bias
    posterior = Posterior(x, y, tuple(components), frozen(weights))
    return Classification(posterior, float(by_inputs - by_chance))
