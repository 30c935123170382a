"""How well to estimate each term of a set's risk. It sets the time and the slack, nothing else."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion.gp.posterior import Posterior
from excursion.orthant.estimators.base import REPLICATES

# As shares of 1 - alpha: the standard error aimed for, and the risk that may be set aside.
# Together they give up about 2 % of the risk allowed.
_ERROR, SET_ASIDE = 0.008, 0.001

_WORK = 3.5e11  # flops of sampling; past it the error is left larger, and the set smaller
_FACTOR_WORK = 2e10  # flops of factorising, which grow as the points times the rank squared
_RANKS = (48, 2000)  # below the first a factor is too coarse to help; the second bounds memory
_MANY_POINTS, _MANY_POINTS_RANK = 2e4, 400  # so many points are dense, and need no higher rank
_LEAST_FAILURE = 0.02  # of the risk allowed: a term that the pilot missed still gets some work


class _Tier(NamedTuple):
    set_aside: float  # times SET_ASIDE
    rank: float  # times the rank that the work affords
    left_out: float
    pilot_rank: int
    replicates: tuple[int, int]  # of the pilot, and after it


# A mixture's many fields are each estimated more coarsely, since their errors average out.
_ALONE = _Tier(1, 1, 0.002, 64, (REPLICATES, REPLICATES))
_MIXED = _Tier(3, 0.5, 0.004, 32, (2, 8))
_PILOT_SET_ASIDE, _PILOT_LEFT_OUT = 0.02, 0.05  # the pilot need only be right to a fifth or so


class Term(NamedTuple):
    """One field of one output."""

    gp: Posterior
    component: int

    @property
    def weight(self) -> float:
        return self.gp.weights[self.component]


@dataclass(frozen=True)
class Budget:
    """How well to estimate one term. With the defaults, one batch of paths is drawn."""

    failure: float  # a guess at its failure probability
    set_aside: float  # the summed risk of the points that need not be sampled
    rank: int
    left_out: float  # the factor may stop at this risk-weighted mean standard deviation
    replicates: int
    variance: float = np.inf
    work: float = 0.0


def _tier(term: Term) -> _Tier:
    return _ALONE if len(term.gp.components) == 1 else _MIXED


def pilot_efforts(terms: list[Term], allowed: float) -> list[Budget]:
    set_aside = _PILOT_SET_ASIDE * allowed / len({term.gp for term in terms})
    return [
        Budget(allowed, set_aside, tier.pilot_rank, _PILOT_LEFT_OUT, tier.replicates[0])
        for tier in map(_tier, terms)
    ]


def share_efforts(terms: list[Term], failures: Array, allowed: float, size: int) -> list[Budget]:
    """Share the error and the work among the terms, by how much of the failure each causes."""
    weights, outputs = np.array([term.weight for term in terms]), len({term.gp for term in terms})
    failures = np.clip(failures, _LEAST_FAILURE * allowed, 1)
    shares, efforts = weights * failures / (weights @ failures), []
    for term, failure, share in zip(terms, failures, shares, strict=True):
        tier = _tier(term)
        rank = int(np.clip(np.sqrt(_FACTOR_WORK * share / size) * tier.rank, *_RANKS))
        effort = Budget(
            failure=failure,
            set_aside=SET_ASIDE * tier.set_aside * (failure + allowed / outputs) / 2,
            rank=rank if size < _MANY_POINTS else _MANY_POINTS_RANK,
            left_out=tier.left_out / np.sqrt(share * len(terms)),
            replicates=tier.replicates[1],
            variance=(_ERROR * allowed / term.weight) ** 2 * share,
            work=_WORK * share,
        )
        efforts.append(effort)
    return efforts
