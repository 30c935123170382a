"""The sampling budget: how precisely to estimate each term of a set's failure probability.

It sets the time taken, and how much of the allowed risk 1 - α is lost to error. The guarantee does
not rest on it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion.gp.posterior import Component, Posterior
from excursion.orthant.estimators.base import REPLICATES

# As fractions of the allowed risk. Together they give up about 2 % of it.
_TARGET_STD_ERROR = 0.008
NEGLIGIBLE_RISK = 0.001  # of the points that are not sampled; it is added in full
_MIN_FAILURE = 0.02  # a term that the pilot missed still gets some work

# The pilot need only be right to a fifth or so.
_PILOT_NEGLIGIBLE_RISK = 0.02
_PILOT_RESIDUAL_STD = 0.05

_SAMPLING_FLOPS = 3.5e11  # past it the error is left larger, and the set smaller
_FACTOR_FLOPS = 2e10  # which grow as the points times the rank squared
_MIN_RANK = 48  # a coarser factor would not help
_MAX_RANK = 2000  # bounds the memory
_DENSE_POINTS = 2e4  # so many points lie close together,
_DENSE_POINTS_RANK = 400  # and need no higher rank than this


class _Precision(NamedTuple):
    risk_factor: float  # on NEGLIGIBLE_RISK
    rank_factor: float  # on the rank that the flops afford
    residual_std: float
    replicates: int
    pilot_rank: int
    pilot_replicates: int


_SINGLE = _Precision(
    risk_factor=1,
    rank_factor=1,
    residual_std=0.002,
    replicates=REPLICATES,
    pilot_rank=64,
    pilot_replicates=REPLICATES,
)
# A mixture's many components are each estimated more coarsely, since their errors average out.
_IN_MIXTURE = _Precision(
    risk_factor=3,
    rank_factor=0.5,
    residual_std=0.004,
    replicates=8,
    pilot_rank=32,
    pilot_replicates=2,
)


class Term(NamedTuple):
    """One component of one output's model."""

    gp: Posterior
    c: int

    @property
    def component(self) -> Component:
        return self.gp.components[self.c]

    @property
    def weight(self) -> float:
        return self.gp.weights[self.c]

    @property
    def precision(self) -> _Precision:
        return _SINGLE if len(self.gp.components) == 1 else _IN_MIXTURE


def terms_of(models: list[Posterior]) -> list[Term]:
    return [Term(gp, c) for gp in models for c in range(len(gp.components))]


@dataclass(frozen=True)
class Budget:
    """How precisely to estimate one term. With the defaults, one batch of paths is drawn."""

    expected_failure: float  # a guess at its failure probability
    negligible_risk: float  # the summed risk of the rows that need not be sampled
    max_rank: int
    residual_std: float  # the factor may stop at this risk-weighted mean of what it leaves out
    replicates: int
    target_variance: float = np.inf
    max_flops: float = 0.0


def pilot_budgets(terms: list[Term], allowed: float) -> list[Budget]:
    n_outputs = len({term.gp for term in terms})
    return [
        Budget(
            expected_failure=allowed,
            negligible_risk=_PILOT_NEGLIGIBLE_RISK * allowed / n_outputs,
            max_rank=term.precision.pilot_rank,
            residual_std=_PILOT_RESIDUAL_STD,
            replicates=term.precision.pilot_replicates,
        )
        for term in terms
    ]


def allocate_budgets(terms: list[Term], failures: Array, allowed: float, size: int) -> list[Budget]:
    """Divide the error and the work among the terms, by how much of the failure each causes."""
    weights = np.array([term.weight for term in terms])
    n_outputs = len({term.gp for term in terms})
    failures = np.clip(failures, _MIN_FAILURE * allowed, 1)
    fractions = weights * failures / (weights @ failures)
    budgets = []
    for term, failure, fraction in zip(terms, failures, fractions, strict=True):
        precision = term.precision
        affordable_rank = np.sqrt(_FACTOR_FLOPS * fraction / size) * precision.rank_factor
        rank = int(np.clip(affordable_rank, _MIN_RANK, _MAX_RANK))
        # Half of the negligible risk goes by the term's own failure, and half evenly.
        own_risk = (failure + allowed / n_outputs) / 2
        budget = Budget(
            expected_failure=failure,
            negligible_risk=NEGLIGIBLE_RISK * precision.risk_factor * own_risk,
            max_rank=rank if size < _DENSE_POINTS else _DENSE_POINTS_RANK,
            residual_std=precision.residual_std / np.sqrt(fraction * len(terms)),
            replicates=precision.replicates,
            target_variance=(_TARGET_STD_ERROR * allowed / term.weight) ** 2 * fraction,
            max_flops=_SAMPLING_FLOPS * fraction,
        )
        budgets.append(budget)
    return budgets
