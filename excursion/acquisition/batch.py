"""The next runs: a greedy batch, each member chosen given the ones before it."""

from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import (
    Array,
    Seed,
    as_choice,
    as_count,
    as_generator,
    as_probability,
)
from excursion._core.parallel import progress, serial_blas
from excursion._core.resampling import subsample
from excursion.acquisition.criteria import CRITERIA, LOSSES, stake
from excursion.acquisition.exploration import blind_probes, tail_probes
from excursion.acquisition.integration_points import SIZE, IntegrationPoints, take_survey
from excursion.acquisition.scores import Scores, pointwise
from excursion.acquisition.space_filling import SAME, RankDistance
from excursion.errors import InputError
from excursion.gp.conditioning import MAX_RUNS
from excursion.problem.space import Space, coordinates
from excursion.sets.domain import Domain
from excursion.sets.excursion_set import ExcursionSet

_CANDIDATES = 256  # at which a run is scored: more seldom change the choice
_SURVEYED_EACH, _CANDIDATES_EACH = 8, 4  # at least, for each run of a large batch
# Looking ahead costs the square of the runs planned, and says less the further it looks. Past so
# many in a batch, or with so many pending, runs are spread over the doubt instead.
_MOST_GREEDY, _MOST_PENDING = 64, 256
SETTLED = 0.02  # of the rarer side in doubt: a run then does more good as a test of the model
_SUREST = 1e-6  # a level nearer than this to 0 or 1 is taken at this distance


def as_designs(values: Any, name: str, dim: int, space: Space | None) -> Array:
    """Return an (n, dim) array, with no rows for None or an empty list."""
    if values is None or (hasattr(values, "__len__") and not len(values)):
        return np.empty((0, dim))
    return coordinates(values, space, dim, name)


def _cutoff(level: float) -> float:
    return float(special.ndtri(np.clip(level, _SUREST, 1 - _SUREST)))


def survey_for(
    gamma: ExcursionSet, criterion: str, n: int, alpha: float, rng: np.random.Generator
) -> tuple[IntegrationPoints, float]:
    """The points that matter to a criterion, and the margin at which one enters its estimate."""
    cutoff = 0.0
    if criterion == "conservative":
        # The best point left out marks the level even when the set is empty or all certain.
        outside = ~gamma.conservative(alpha, rng=rng).mask
        cutoff = _cutoff(gamma.coverage[outside].max(initial=alpha))
    with serial_blas():
        survey = take_survey(gamma, rng, cutoff, max(SIZE, _SURVEYED_EACH * n))
    return survey, _cutoff(survey.vorobev_level) if criterion == "vorobev" else cutoff


def _stakes(survey: IntegrationPoints, cutoff: float) -> Array:
    """Roughly what further runs could gain at each surveyed point, times its weight."""
    each = [v.birnbaum * (v.gp.weights @ stake(v.margins, cutoff)) for v in survey.views]
    return survey.weights * np.sum(each, axis=0)


def _candidates(
    survey: IntegrationPoints,
    criterion: str,
    cutoff: float,
    free: Array,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Places in the survey at which to score a run."""
    if criterion not in LOSSES:
        return np.flatnonzero(free & pointwise(survey, criterion).any(axis=0))
    stakes = _stakes(survey, cutoff)
    # The root spreads the candidates: the best run is often beside the doubt, not in it.
    return subsample(free * np.sqrt(stakes), max(_CANDIDATES, _CANDIDATES_EACH * n), rng)[0]


def _by_doubt(
    survey: IntegrationPoints,
    cutoff: float,
    criterion: str,
    n: int,
    pending: Array,
    failed: Array,
    rng: np.random.Generator,
) -> Array:
    """Up to `n` points at which the criterion gains most."""
    runs, domain = survey.gamma.condition.runs, survey.gamma.domain
    spacing, taken = RankDistance(domain.points), np.vstack([runs, pending, failed])
    surveyed = domain.points[survey.index]
    noisy = any(gp.is_noisy for gp in survey.gamma.condition.outputs)
    free = noisy | (spacing.gaps(surveyed, taken) > SAME)
    free &= (promise := spacing.promise(surveyed, runs, failed)) > 0
    greedy = min(n, _MOST_GREEDY) if len(pending) <= _MOST_PENDING else 0
    candidates = _candidates(survey, criterion, cutoff, free, greedy, rng)
    points, picks = domain.points[survey.index[candidates]], list[int]()
    if len(points) and greedy:
        appeal = promise[candidates]
        with serial_blas():
            scores = Scores(survey, criterion, cutoff, candidates, taken[len(runs) :], rng)
            for _ in progress(range(greedy), "Choosing runs"):
                if picks:
                    scores.plan(picks[-1])
                worth = appeal * scores()
                if worth.max() <= 0:
                    break
                picks.append(int(worth.argmax()))
                if not noisy:
                    appeal[spacing.gaps(points, points[picks[-1:]]) <= SAME] = 0
    chosen = points[picks]
    if len(chosen) == greedy < n:
        density = free * np.sqrt(_stakes(survey, cutoff) / survey.weights.clip(1e-300))
        density *= domain.weights[survey.index] * promise
        rows = spacing.spread(n - greedy, surveyed, density, np.vstack([taken, chosen]))
        chosen = np.vstack([chosen, surveyed[rows]])
    if len(chosen) == n:
        return chosen
    # The model has no doubt left, so the most that a run can do is to test it in a gap.
    doomed = spacing.promise(domain.points, runs, failed) == 0
    rest = spacing.fill(n - len(chosen), np.vstack([taken, chosen]), rng, doomed)
    chosen = np.vstack([chosen, rest])
    while noisy and len(chosen) < n:  # every point has been run, and gains by another run
        chosen = np.vstack([chosen, spacing.fill(n - len(chosen), failed[:0], rng, doomed)])
    return chosen


def choose(
    survey: IntegrationPoints,
    cutoff: float,
    criterion: str,
    n: int,
    pending: Array,
    failed: Array,
    rng: np.random.Generator,
    tolerance: float = 0.0,
) -> Array:
    """Up to `n` points of the domain; fewer only if the runs are exact and it has no more.

    Runs that test the model come first. Those in the tails wait until it has little doubt left.
    """
    gamma, planned, settled = survey.gamma, np.vstack([pending, failed]), tolerance or SETTLED
    probes = blind_probes(gamma, n, planned)
    if not len(probes) and survey.misclassified < settled * min(survey.volume, 1 - survey.volume):
        probes = tail_probes(gamma, n, planned, settled)
    if rest := n - len(probes):
        pending = np.vstack([pending, probes])
        return np.vstack([probes, _by_doubt(survey, cutoff, criterion, rest, pending, failed, rng)])
    return probes


def suggest(
    gamma: ExcursionSet | Domain,
    n: int = 1,
    criterion: str = "sur",
    *,
    pending: Any = None,
    failed: Any = None,
    alpha: float = 0.95,
    rng: Seed = None,
) -> Array:
    """Choose the points of the domain at which to run the simulator next.

    Parameters
    ----------
    gamma : ExcursionSet or Domain
        With no model yet, give the domain and get a space-filling start.
    n : int
        How many runs. Each accounts for the others, and none repeats an earlier one unless
        the runs are noisy. The first supply what the check finds missing from the design.
    criterion : {"sur", "vorobev", "conservative", "u", "eff"}
        The first three minimise an expected loss over the domain: the variance of membership,
        the Vorob'ev deviation, or the volume that the conservative estimate wrongly leaves out.
        The last two pick the point of most doubt, by the U function or the expected feasibility.
    pending : array of shape (m, dim), optional
        Runs that have started and have no result yet.
    failed : array of shape (k, dim), optional
        Runs that gave no result. Their surroundings are avoided.
    alpha : float
        The level of the estimate that "conservative" enlarges.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    array of shape (n, dim)

    Examples
    --------
    >>> import excursion as ex
    >>> gp = ex.condition([0, 0.3, 0.6, 1], [0, 0.4, 1.1, 2], ex.Matern52(0.8))
    >>> suggest(ex.ExcursionSet(gp, ex.grid([(0, 1)], 101), below=1.5), rng=0).round(1)
    array([[0.8]])
    """
    if not isinstance(gamma, ExcursionSet | Domain):
        raise InputError(
            f"gamma is a {type(gamma).__name__}; give an ExcursionSet, or a Domain to start from"
        )
    if (n := as_count(n, "n")) > MAX_RUNS:
        raise InputError(f"n = {n:,} is past the model's limit of {MAX_RUNS:,} runs; ask for fewer")
    as_choice(criterion, "criterion", CRITERIA)
    domain = gamma if isinstance(gamma, Domain) else gamma.domain
    alpha, generator = as_probability(alpha), as_generator(rng)
    pending = as_designs(pending, "pending", domain.dim, gamma.space)
    failed = as_designs(failed, "failed", domain.dim, gamma.space)
    if isinstance(gamma, Domain):
        chosen = RankDistance(domain.points).fill(n, np.vstack([pending, failed]), generator)
    else:
        survey, cutoff = survey_for(gamma, criterion, n, alpha, generator)
        chosen = choose(survey, cutoff, criterion, n, pending, failed, generator)
    if len(chosen) < n:
        raise InputError(
            f"only {len(chosen)} of the domain's points are not yet run, and n = {n}; "
            "ask for fewer, or use a domain of more points"
        )
    return chosen
