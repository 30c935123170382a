"""Each design's probability of failure p, estimated and bounded.

Let r(u) be the posterior probability that the scenario at u breaks a limit. The estimate is E[r].
For any set B of scenarios, Markov's inequality on the failures outside B gives, with probability α,

    p ≤ P(B) + E[r(u) · 1(u ∉ B)] / (1 - α),

however the model's errors depend on each other. It is least for B = {r > 1 - α}, which a guide
picks out. The rest is linear in r, so each scenario needs only one component of the mixture, and
the sum is still unbiased. The sampling error is added.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, thread_map
from excursion._core.resampling import systematic_resample
from excursion.problem.scenarios import Scenarios
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.output_constraint import OutputConstraint, z_scores_at
from excursion.sets.scenarios.guide import Guide
from excursion.sets.scenarios.sampling import Group, along_sample, sample_around, with_allowance
from excursion.sets.scenarios.worst_cases import worst_cases

# The sample is as large as this much work allows, so a long list of designs gets wider bounds.
_SCENARIOS = 2**20
_MIN_SAMPLES = 64
_MAX_SAMPLES = 16384
_FEW_DESIGNS = 256  # up to so many, the guide has several components
_COMPONENTS = 4
_CASES = 2
_CHUNK_SCENARIOS = 2**17


class Failure(NamedTuple):
    """Arrays of shape (designs,)."""

    value: Array
    std_error: Array
    upper: Array


def _risk_by_one_component(leaf: OutputConstraint, points: Array, seed: int) -> Array:
    """Unbiased for r at `points` (designs, n, dim): each of the n takes one component."""
    rng = np.random.default_rng(seed)
    drawn = rng.permutation(systematic_resample(leaf.gp.weights, points.shape[1], rng.random()))
    risk = np.empty(points.shape[:2])
    for c in np.unique(drawn):
        own = points[:, drawn == c]
        z = z_scores_at([leaf.inequality], leaf.gp.components[c], own.reshape(-1, own.shape[2]))
        risk[:, drawn == c] = special.ndtr(-z).reshape(own.shape[:2])
    return risk


def failure_probability(
    tree: ConstraintTree,
    scenarios: Scenarios,
    group: Group,
    designs: Array,
    alpha: float,
    seed: int,
) -> Failure:
    """That any limit of the `group` breaks, each at its own worst case over the ranges."""
    affordable = 2 ** int(np.log2(max(_SCENARIOS / max(len(designs), 1), 1)))
    size = int(np.clip(affordable, _MIN_SAMPLES, _MAX_SAMPLES))
    leaves: Sequence[OutputConstraint] = [tree.leaves[k] for k in group.leaves]
    guides = [Guide(leaf, _COMPONENTS if len(designs) <= _FEW_DESIGNS else 1) for leaf in leaves]
    z_alpha = float(special.ndtri(alpha))

    def of_chunk(part: slice) -> Array:
        own = designs[part]
        cases = [
            worst_cases(guide, scenarios, own, radius=group.index, z=z_alpha, count=_CASES)
            for guide in guides
        ]
        sample = sample_around(cases, group.index, size, seed, at_limit=True)
        risk = np.zeros(sample.weights.shape)
        is_given_up = np.zeros(risk.shape, bool)
        for leaf, guide, worst in zip(leaves, guides, cases, strict=True):
            points, gap = along_sample(guide, scenarios, own, worst, sample, group.target)
            risk += _risk_by_one_component(leaf, points, seed)
            is_given_up |= gap.z < z_alpha
        terms = sample.weights * np.minimum(risk, 1)
        value = terms.sum(axis=1)
        variance = np.maximum((terms**2).sum(axis=1) - value**2 / size, 0)
        bounding = sample.weights * np.where(is_given_up, 1, risk / (1 - alpha))
        # The lightest point stands for what lies beyond the whole sample.
        beyond = sample.weights.min(axis=1)
        upper = with_allowance(bounding.sum(axis=1), (bounding**2).sum(axis=1), 1) + beyond
        return np.minimum([value, np.sqrt(variance), np.maximum(upper, value)], 1)

    parts = chunks(len(designs), _CHUNK_SCENARIOS // (size * len(leaves)))
    found = thread_map(of_chunk, parts, "Estimating the probabilities of failure")
    return Failure(*np.hstack([np.empty((3, 0)), *found]))
