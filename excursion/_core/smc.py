"""Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

Particles are led through the distributions π_β(u) ∝ prior(u) · exp(potential(u, β)), from the
prior at β = 0 to the target at β = 1. Each stage takes the longest step in β that keeps the
effective sample size (ESS) high enough, resamples, and moves the particles by MCMC.
"""

from typing import Protocol

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.resampling import effective_sample_size, systematic_resample


class Particles(Protocol):
    """A population that `temper` can lead."""

    def log_increment(self, beta: float, step: float) -> Array:
        """potential(u, beta + step) - potential(u, beta), for each particle."""

    def keep(self, rows: Array) -> None:
        """Replace the population by these of its members, which may repeat."""

    def move(self, beta: float) -> None:
        """Take MCMC steps that leave π_beta invariant."""


def temper(
    particles: Particles,
    count: int,
    rng: np.random.Generator,
    *,
    min_ess_fraction: float,
    backtrack: float = 0.8,
    min_step: float = 0.0,
    log_weights: Array | None = None,
    give_up_below: float = -np.inf,
) -> float:
    """Lead the particles to β = 1, and estimate log E[exp(potential(u, 1))] under the prior.

    Parameters
    ----------
    count : int
        How many particles each resampling leaves.
    min_ess_fraction : float
        The least ESS after a step, over `count`, unless the step is as short as `min_step`.
    backtrack : float
        A step that loses too many particles is shortened by this factor, and retried.
    log_weights : array, optional
        Normalised importance weights, if the first particles are not drawn from the prior.
    give_up_below : float
        Stop early once the estimate is lower than this.
    """
    equal_weights = np.full(count, -np.log(count))
    if log_weights is None:
        log_weights = equal_weights

    beta = 0.0
    log_normaliser = 0.0
    while beta < 1 and log_normaliser >= give_up_below:
        remaining = 1 - beta
        step = remaining
        while True:
            reweighted = log_weights + particles.log_increment(beta, step)
            if step <= min_step or effective_sample_size(reweighted) >= min_ess_fraction * count:
                break
            step *= backtrack
        beta = 1.0 if step == remaining else beta + step
        log_normaliser += special.logsumexp(reweighted)
        particles.keep(systematic_resample(special.softmax(reweighted), count, rng.random()))
        log_weights = equal_weights
        particles.move(beta)
    return log_normaliser
