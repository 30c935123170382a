"""Leave-one-out predictions of a mixture, in closed form.

Without run i, component c has the weight w_c / p_c(y_i | the other runs), normalised: importance
sampling LOO (Gelfand, Dey and Chang 1992). A run's residual is Φ⁻¹ of that mixture's distribution
function at the run's output, which is standard normal if the model is right.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import thread_map
from excursion.gp.component import ConditionedGP
from excursion.gp.kriging import VARIANCE_ROUNDING
from excursion.gp.warps import Asinh, Relaxation
from excursion.problem.limits import Inequality

if TYPE_CHECKING:
    from excursion.gp.posterior import Posterior


class LeaveOneOut(NamedTuple):
    """Each run's predictive mixture given the others, and the run's z-score under it."""

    weights: Array  # (components, n), like the latent means and standard deviations
    means: Array
    stds: Array
    residuals: Array  # (n,)

    def p_breaks(self, gp: "Posterior", inequality: Inequality) -> Array:
        """For each run, the probability that it breaks a limit, given only the others."""
        thresholds = np.array([[each.latent_threshold(inequality)] for each in gp.components])
        z_scores = inequality.sign * (self.means - thresholds) / self.stds
        return np.clip((self.weights * special.ndtr(z_scores)).sum(axis=0), 0, 1)


def leave_one_out(gp: "Posterior") -> LeaveOneOut:
    """Predict each run from the others."""
    predictions = thread_map(lambda component: component.leave_one_out(), gp.components)
    means, stds = np.swapaxes(predictions, 0, 1)
    is_censored = gp._bounded_runs.sides != 0
    if is_censored.any():
        # A pseudo-observation's noise is no part of what the run would show.
        noise = np.array([each.noise * each.loo_local_scale**2 for each in gp.components])
        variances = np.where(is_censored, stds**2 - noise, stds**2)
        stds = np.sqrt(np.maximum(variances, VARIANCE_ROUNDING * stds**2))
    return mix(gp, means, stds)


def _observed(component: ConditionedGP, bounded: Relaxation) -> Array:
    """The runs' latent values; for a censored run, that of its bound."""
    sides, bounds = bounded
    if not sides.any():
        return component.latent
    if component.censoring is not None and component.censoring.binary:
        return np.zeros(len(sides))
    latent_bounds = bounds if component.warp is None else component.warp.forward(bounds)
    return np.where(sides, latent_bounds, component.latent)


def mix(gp: "Posterior", means: Array, stds: Array) -> LeaveOneOut:
    """Join the components' predictions of each run from the others.

    A censored run scores 0 if it was expected beyond its bound, and otherwise as the bound does.
    """
    bounded = gp._bounded_runs
    sides = bounded.sides
    observed = np.array([_observed(component, bounded) for component in gp.components])
    z_scores = (observed - means) / stds

    log_density = -(z_scores**2) / 2 - np.log(stds)
    for row, component in zip(log_density, gp.components, strict=True):
        if isinstance(component.warp, Asinh):
            row += np.log(component.warp.slope(gp.y))
    log_likelihood = np.where(sides, special.log_ndtr(-sides * z_scores), log_density)
    log_weights = special.log_softmax(np.log(gp.weights)[:, None] - log_likelihood, axis=0)

    # From the smaller tail, which keeps the digits.
    log_below = special.logsumexp(log_weights + special.log_ndtr(z_scores), axis=0)
    log_above = special.logsumexp(log_weights + special.log_ndtr(-z_scores), axis=0)
    tail_score = special.ndtri_exp(np.minimum(log_below, log_above))
    residuals = np.where(log_below < log_above, tail_score, -tail_score)
    was_expected = sides * residuals < 0
    return LeaveOneOut(np.exp(log_weights), means, stds, np.where(was_expected, 0, residuals))
