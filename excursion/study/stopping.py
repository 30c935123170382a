"""The stopping rule: when a study's uncertainty is within its tolerance."""

import numpy as np

from excursion._core.arguments import Array
from excursion.acquisition.exploration import runs_in_tails
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.volume import sampling_error
from excursion.study.outcome import Round

_ROUNDS_IN_A_ROW = 2  # so that a run has had the opportunity to prove the model wrong


def exact_round(n_runs: int, excursion_set: ExcursionSet) -> Round:
    """The state on the whole domain, and not on integration points."""
    coverage = excursion_set.coverage
    misclassified = excursion_set.domain.weights @ np.minimum(coverage, 1 - coverage)
    return Round(n_runs, excursion_set.expected_volume, float(misclassified))


def may_stop(
    rounds: list[Round], excursion_set: ExcursionSet, failed: Array, tolerance: float
) -> bool:
    """If the last of the `rounds` passes on a sample, it is replaced by the exact one."""
    recent = rounds[-_ROUNDS_IN_A_ROW:]
    if len(recent) < _ROUNDS_IN_A_ROW or any(each.uncertainty >= tolerance for each in recent):
        return False
    last = exact_round(rounds[-1].runs, excursion_set)
    rounds[-1] = last
    if last.uncertainty >= tolerance:
        return False
    rarer_volume = min(last.volume, 1 - last.volume)
    if sampling_error(excursion_set._pointwise, excursion_set.domain) > tolerance * rarer_volume:
        return False
    return len(runs_in_tails(excursion_set, 1, failed, tolerance)) == 0
