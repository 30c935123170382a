"""A sample of random inputs that goes where the models put failure, however rare that is.

For each limit, particles are led from the inputs' law to that law given failure, by blurring the
limit and sharpening it step by step (Papaioannou, Papadimitriou and Straub 2016). They only shape
the proposal: the probability comes from a fresh weighted sample, judged by the whole model.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import serial_blas, thread_map
from excursion.gp.loo.predictions import resample
from excursion.problem.nataf import InputDistribution
from excursion.reliability.proposal import GaussianComponent, components, draw
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.output_constraint import OutputConstraint

_SCOUTS, _PARTICLES = 4000, 1200  # the first points, far out in every direction; and those moved
_FIELDS = 4  # of a mixture stand for it
_KEPT = 0.25  # the share of the particles that a step of sharpening leaves effective
_BLURS = np.append(np.geomspace(30, 1e-3, 46), 0)  # in standard deviations of the runs
_LEAST_BLUR = 1e-9  # keeps an exact model's margins finite
_MOVES, _ACCEPTANCE = 5, 0.35  # Crank-Nicolson steps at each blur, and the share to be taken
_HOPELESS = np.log(1e-14)  # a chance that is lost in rounding beside 1, and not worth following
_SHARE_POWER = 0.5  # of a limit's chance: its share of the sample, so that a lesser one is seen


@dataclass(frozen=True, eq=False)
class Margins:
    """How far inside one limit a few fields put the designs at some scores."""

    side: OutputConstraint
    scatter: InputDistribution
    components: Array
    weights: Array

    @classmethod
    def of(
        cls, side: OutputConstraint, scatter: InputDistribution, rng: np.random.Generator
    ) -> "Margins":
        return cls(side, scatter, *resample(np.log(side.gp.weights), _FIELDS, rng))

    def __call__(self, scores: Array) -> Array:
        """The gaps and their standard deviations (2, fields, n), over the spread of the runs."""
        space, inequality = self.scatter.space, self.side.inequality
        points, found = space.solve(self.scatter.points(scores, roughly=True)), []
        for component in (self.side.gp.components[c] for c in self.components):
            mean, std = component.marginals(points)
            gap = np.nan_to_num(
                inequality.sign * (component.latent_threshold(inequality) - mean),
                posinf=1e100,
                neginf=-1e100,
            )
            found.append(np.array([gap, std]) / (component.latent.std() or 1))
        both = np.array(found).swapaxes(0, 1)
        both[0][:, ~space.allows(points)] = 1e100
        return both

    def log_failure(self, margins: Array, blur: float) -> Array:
        each = special.log_ndtr(-margins[0] / np.hypot(margins[1], blur + _LEAST_BLUR))
        return np.logaddexp.reduce(each + np.log(self.weights)[:, None])


def _effective(log_weights: Array) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def _given_failure(
    margins: Margins, scores: Array, log_weights: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """Particles of the law given that the limit breaks, and roughly the log chance that it does."""
    values, level, log_chance, stride = margins(scores), -1, 0.0, 0.6
    current, log_weights = np.zeros(len(scores)), special.log_softmax(log_weights)
    while level < len(_BLURS) - 1 and log_chance > _HOPELESS:
        # The sharpest blur that leaves enough particles effective, by bisection.
        low, high = level + 1, len(_BLURS)
        while high - low > 1:
            middle = (low + high) // 2
            trial = log_weights + margins.log_failure(values, _BLURS[middle]) - current
            low, high = (middle, high) if _effective(trial) > _KEPT * _PARTICLES else (low, middle)
        level, sharper = low, margins.log_failure(values, _BLURS[low])
        log_weights = log_weights + sharper - current
        log_chance += special.logsumexp(log_weights)
        kept, shares = resample(log_weights, _PARTICLES, rng)
        kept = np.repeat(kept, np.round(shares * _PARTICLES).astype(int))
        scores, values, current = scores[kept], values[..., kept], sharper[kept]
        log_weights = np.full(len(kept), -np.log(len(kept)))
        for _ in range(_MOVES):
            moved = np.sqrt(1 - stride**2) * scores + stride * rng.standard_normal(scores.shape)
            there = margins(moved)
            proposed = margins.log_failure(there, _BLURS[level])
            taken = rng.exponential(size=len(kept)) > current - proposed
            scores[taken], values[..., taken] = moved[taken], there[..., taken]
            current[taken] = proposed[taken]
            stride = min(stride * np.exp(taken.mean() - _ACCEPTANCE), 1.0)
    return scores, log_chance


def fit_failure_proposal(
    condition: ConstraintTree, scatter: InputDistribution, rng: np.random.Generator
) -> list[GaussianComponent]:
    """The components of a proposal that covers the failure of each limit."""
    scouts = draw([], scatter.dim, _SCOUTS, rng)

    def follow(job: tuple[OutputConstraint, np.random.Generator]) -> tuple[Array, float]:
        return _given_failure(Margins.of(job[0], scatter, job[1]), *scouts, job[1])

    with serial_blas():
        jobs = zip(condition.sides, rng.spawn(len(condition.sides)), strict=True)
        particles, log_probabilities = zip(*thread_map(follow, jobs), strict=True)
        shares = special.softmax(_SHARE_POWER * np.maximum(log_probabilities, _HOPELESS))
        return [c for pair in zip(particles, shares, strict=True) for c in components(*pair, rng)]
