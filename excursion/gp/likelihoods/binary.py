"""An output of two values, as the sign of a field: a pass/fail flag, or whether a run finishes."""

from dataclasses import replace

import numpy as np
from scipy import special

from excursion._core.arguments import Array, frozen
from excursion._core.parallel import chunks, thread_map
from excursion.gp.component import ConditionedGP
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import Matern32, Matern52
from excursion.gp.likelihoods.expectation_propagation import Signs, given_positive
from excursion.gp.loo.predictions import affordable, resample
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Censoring

_DRAWS, _BATCH = 192, 16  # of the hyperparameters, from their priors: signs say little of them
_FIELDS = 32

# Log-normal priors as in `hyperparameters.py`. Signs cannot show a bend that no run has met, so
# the trend may not outweigh the kernel as far as it does there. Length scales share a factor.
_LENGTHSCALE, _SHARED = (0.5, 0.7), 0.5
_TREND, _ROUGHNESS = (2.0, 0.8), (3e-3, 1.8)
_MOST_SLIP = 0.3  # of the runs are lost by chance besides; in half of the draws, none is


def _draw(
    x: Array, embedding: InputTransform, censoring: Censoring, rng: np.random.Generator
) -> ConditionedGP:
    """A field of the prior, with room for the runs."""
    spans = np.ptp(embedding(x), axis=0)
    spread = _LENGTHSCALE[1] * rng.standard_normal(len(spans)) + _SHARED * rng.standard_normal()
    scales = _LENGTHSCALE[0] * np.sqrt(len(spans) / 2) * spans * np.exp(spread)
    kernel = (Matern32, Matern52)[rng.integers(2)](scales)
    trend, roughness = (rng.lognormal(np.log(m), s) ** 2 for m, s in (_TREND, _ROUGHNESS))
    return ConditionedGP(
        kernel, x, x[:, 0], 0.0, x[:, 0], roughness, None, embedding, trend, censoring
    )


def classify(
    x: Array,
    y: Array,
    censoring: Censoring,
    embedding: InputTransform,
    rng: np.random.Generator,
    *,
    slips: bool,
) -> tuple[Posterior, float]:
    """The posterior, and the log odds that the inputs predict `y` rather than chance alone.

    With `slips`, a run may also give the lower value by chance; the model is of the rest.
    """
    signs, count = censoring.sides(y), affordable(_DRAWS, len(x))
    drawn = [_draw(x, embedding, censoring, rng) for _ in range(count)]
    slip = slips * np.maximum(rng.uniform(-_MOST_SLIP, _MOST_SLIP, count), 0)

    def condition(part: slice) -> Signs:
        cov = np.array([component.prior_covariance() for component in drawn[part]]) * np.outer(
            signs, signs
        )
        return given_positive(np.zeros(cov.shape[:2]), cov, np.outer(slip[part], signs < 0))

    parts = thread_map(condition, chunks(count, affordable(_BATCH, len(x), 1)), "Fitting the model")
    values, noise, log_evidence = map(np.concatenate, zip(*parts, strict=True))
    log_evidence += np.log1p(-slip) * (high := np.count_nonzero(signs > 0))
    kept, weights = resample(log_evidence, _FIELDS, rng)
    components = (replace(drawn[c], latent=values[c] * signs, noise=noise[c]) for c in kept)
    by_chance = special.betaln(high + 1, len(y) - high + 1)
    log_odds = float(special.logsumexp(log_evidence) - np.log(count) - by_chance)
    return Posterior(x, y, tuple(components), frozen(weights)), log_odds
