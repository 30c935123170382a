"""Sequential importance sampling (SIS): finding where the models put failure, however rare it is.

For a limit state g with posterior mean m and standard deviation s, particles are led from the
inputs' distribution φ(u) through

    φ(u) · Φ(-m(u) / √(s(u)² + σ²)),

as the smoothing parameter σ falls to 0 (Papaioannou, Papadimitriou and Straub 2016). They only
shape the proposal: the probability comes from a fresh weighted sample, judged by the whole model.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import serial_blas, thread_map
from excursion._core.resampling import resample_distinct
from excursion._core.smc import temper
from excursion.gp.posterior import Component
from excursion.problem.limits import Inequality
from excursion.problem.nataf import InputDistribution
from excursion.reliability.proposal import GaussianComponent, draw, fit_mixture
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.output_constraint import OutputConstraint, latent_gap

_FIRST_PARTICLES = 4000  # an importance sample that reaches far out in every direction
_PARTICLES = 1200
_MIN_ESS_FRACTION = 0.25
# The first step must go as far as the first particles allow. MCMC cannot move between regions of
# failure, so each later stage upsets their balance.
_BACKTRACK = 0.97
_MODEL_COMPONENTS = 4  # of a mixture stand for it

# σ, in standard deviations of the runs, falls geometrically between these and then drops to 0.
_FIRST_SIGMA = 30
_LAST_SIGMA = 1e-3
_MAX_STAGES = 46
_MIN_SIGMA = 1e-9  # keeps an exact model's z-scores finite

_PCN_STEPS = 5  # at each σ
_FIRST_STEP_SIZE = 0.6
_TARGET_ACCEPTANCE = 0.35

_NEVER_FAILS = 1e100  # stands for an infinite limit state
_NEGLIGIBLE_LOG_PROBABILITY = np.log(1e-14)  # lost in rounding beside 1, and not worth following
_ALLOCATION_POWER = 0.5  # of a limit's probability: its part of the sample, so a lesser one is seen


@dataclass(frozen=True, eq=False)
class LimitState:
    """g(u) of one inequality, negative where it breaks, as a few components of its model see it."""

    inequality: Inequality
    distribution: InputDistribution
    components: list[Component]
    weights: Array

    @classmethod
    def of(
        cls, leaf: OutputConstraint, distribution: InputDistribution, rng: np.random.Generator
    ) -> "LimitState":
        kept, weights = resample_distinct(np.log(leaf.gp.weights), _MODEL_COMPONENTS, rng)
        return cls(leaf.inequality, distribution, [leaf.gp.components[c] for c in kept], weights)

    def __call__(self, scores: Array) -> Array:
        """m and s, of shape (2, components, n), in standard deviations of the runs."""
        space = self.distribution.space
        points = space.solve(self.distribution.points(scores, interpolate=True))
        moments = np.empty((2, len(self.components), len(points)))
        for c, component in enumerate(self.components):
            mean, std = component.marginals(points)
            gap = np.clip(latent_gap(self.inequality, component, mean), -_NEVER_FAILS, _NEVER_FAILS)
            moments[:, c] = np.array([gap, std]) / component.latent_spread
        moments[0][:, ~space.is_feasible(points)] = _NEVER_FAILS
        return moments

    def log_failure(self, moments: Array, sigma: float) -> Array:
        """The log of the smoothed probability of failure, at points with these `moments`."""
        mean, std = moments
        each = special.log_ndtr(-mean / np.hypot(std, sigma + _MIN_SIGMA))
        return np.logaddexp.reduce(each + np.log(self.weights)[:, None])


class _Particles:
    """Normal scores, for `temper`."""

    def __init__(self, limit_state: LimitState, scores: Array, rng: np.random.Generator) -> None:
        self.limit_state = limit_state
        self.scores = scores
        self.moments = limit_state(scores)
        self.rng = rng
        self.step_size = _FIRST_STEP_SIZE

    def _potential(self, moments: Array, beta: float) -> Array:
        if beta == 0:
            return np.zeros(moments.shape[-1])
        is_last = np.isclose(beta, 1)
        sigma = 0 if is_last else _FIRST_SIGMA * (_LAST_SIGMA / _FIRST_SIGMA) ** beta
        return self.limit_state.log_failure(moments, sigma)

    def log_increment(self, beta: float, step: float) -> Array:
        return self._potential(self.moments, beta + step) - self._potential(self.moments, beta)

    def keep(self, rows: Array) -> None:
        self.scores = self.scores[rows]
        self.moments = self.moments[..., rows]

    def move(self, beta: float) -> None:
        """Preconditioned Crank–Nicolson steps, which leave φ invariant."""
        potential = self._potential(self.moments, beta)
        for _ in range(_PCN_STEPS):
            innovation = self.step_size * self.rng.standard_normal(self.scores.shape)
            scores = np.sqrt(1 - self.step_size**2) * self.scores + innovation
            moments = self.limit_state(scores)
            proposed = self._potential(moments, beta)
            accepted = self.rng.exponential(size=len(scores)) > potential - proposed
            self.scores[accepted] = scores[accepted]
            self.moments[..., accepted] = moments[..., accepted]
            potential[accepted] = proposed[accepted]
            self.step_size = min(self.step_size * np.exp(accepted.mean() - _TARGET_ACCEPTANCE), 1.0)


def fit_failure_proposal(
    tree: ConstraintTree, distribution: InputDistribution, rng: np.random.Generator
) -> list[GaussianComponent]:
    """The components of a proposal that covers the failure of each limit."""
    first_scores, log_weights = draw([], distribution.dim, _FIRST_PARTICLES, rng)

    def given_failure(job: tuple[OutputConstraint, np.random.Generator]) -> tuple[Array, float]:
        """Particles given that the limit breaks, and roughly the log probability that it does."""
        leaf, generator = job
        particles = _Particles(
            LimitState.of(leaf, distribution, generator), first_scores, generator
        )
        log_probability = temper(
            particles,
            _PARTICLES,
            generator,
            min_ess_fraction=_MIN_ESS_FRACTION,
            backtrack=_BACKTRACK,
            min_step=1 / _MAX_STAGES,
            log_weights=special.log_softmax(log_weights),
            give_up_below=_NEGLIGIBLE_LOG_PROBABILITY,
        )
        return particles.scores, max(log_probability, _NEGLIGIBLE_LOG_PROBABILITY)

    with serial_blas():
        found = thread_map(
            given_failure, zip(tree.leaves, rng.spawn(len(tree.leaves)), strict=True)
        )
        weights = special.softmax([_ALLOCATION_POWER * log_p for _, log_p in found])
        mixture = []
        for (scores, _), weight in zip(found, weights, strict=True):
            mixture += fit_mixture(scores, weight, rng)
    return mixture
