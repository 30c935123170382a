"""Independent draws of a truncated Gaussian vector.

The samplers are rejection, accept-reject under minimax tilting (Botev 2017), and exact Hamiltonian
Monte Carlo (Pakman and Paninski 2014).
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg, special

from excursion._core.arguments import Array, Seed, as_choice, as_count, as_generator
from excursion._core.parallel import chunks, serial_blas
from excursion.errors import InputError, warn
from excursion.orthant import hmc
from excursion.orthant.box import psd_repair, student
from excursion.orthant.box.covariance import InvalidCovariance, as_matrix
from excursion.orthant.box.equalities import condition_on_equalities
from excursion.orthant.box.labels import Labels
from excursion.orthant.box.standardize import Box, standardise, vectors
from excursion.orthant.estimators import normal, tilting
from excursion.orthant.estimators.base import DOUBLE_COST
from excursion.orthant.estimators.sov import Proposal

SAMPLERS = ("auto", "rejection", "tilting", "hmc")

_MOST_WORK = 3e13  # flops, a few minutes: past it accept-reject refuses
_NO_MASS = (
    "no draw fell within the limits: they leave almost no room, given the "
    "variables that determine each other; widen them"
)

# The choice of sampler.
_PILOT_PATHS = 256  # a rough acceptance rate will do
POOR_REJECTION = 0.02  # below this acceptance rate, tilting repays its set-up
_POOR_TILTING = 0.01  # below this one, chains are considered
_CHAIN_GAIN = 10  # chains are not exact, so they must be this much cheaper

# Rough costs in flops for one variable, which rank the samplers.
_FREE_COST = 2e3  # a free draw
_TILTED_COST = 2e4  # a truncated draw
_BOUNCE_COST = 400
_START_COST = 1e5  # the EP-tilted paths that start a chain
_MOST_VARIABLE_BOUNCES = 30  # -log mass stands for the bounces, and overstates them far out

# Accept-reject.
_LEAST_LOG_RATE = -690  # keeps the rate, a divisor, from underflowing
_OVERSHOOT = 1.1  # a factor on the proposals, so that one batch is usually enough
_SPARE = 16  # further proposals, for the same reason

# Chains.
_TRAJECTORIES = 12  # few, since a chain starts close to the distribution
_FORGETTING = 4  # times over, that a chain forgets its first radius
_CANDIDATES = 4  # EP-tilted paths for each start
_ATTEMPTS = 200  # batches of starts before giving up
_EMPTY_ATTEMPTS = 16  # the same, while no start has met the limits
_STUCK_SPARE = 4  # stuck chains allowed beyond half, so that chance does not fail a small sample

# Numbers in one batch, to bound memory, and the draws that keep it from being too short.
_PROPOSAL_ENTRIES = 2**21
_START_ENTRIES = 2**20
_CHAIN_ENTRIES = 2**19
_LEAST_BATCH = 64


def _uniforms(rng: np.random.Generator, *shape: int) -> Array:
    return np.clip(rng.random(shape), 2.0**-54, None)


def _log_mean_weight(proposal: Proposal, rng: np.random.Generator) -> float:
    weights, _ = proposal.follow(_uniforms(rng, proposal.dimensions, _PILOT_PATHS))
    return float(special.logsumexp(weights)) - math.log(len(weights))


class Sampler(ABC):
    """Draws of a standardised box's variables, in the box's order."""

    cost: float  # flops for one draw
    acceptance: float | None = None

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Array: ...


class _AcceptReject(Sampler):
    """Proposes from the prior, or from a tilted proposal whose log weights `bound` bounds."""

    def __init__(
        self, box: Box, matrix: Array, log_value: float, tilted: tuple[Proposal, float] | None
    ) -> None:
        self._box, self._matrix, self._tilted = box, matrix, tilted
        self._rate = math.exp(np.clip(log_value - (tilted[1] if tilted else 0), _LEAST_LOG_RATE, 0))
        each = _TILTED_COST if tilted else _FREE_COST
        self.cost = (DOUBLE_COST * matrix.size + each * len(box)) / self._rate
        self._tried = self._accepted = 0

    def _propose(self, size: int, rng: np.random.Generator) -> Array:
        rank = self._matrix.shape[1]
        if self._tilted is None:
            x = rng.standard_normal((size, rank)) @ self._matrix.T
            x /= student.radii(self._box.df, size, rng)[:, None]
            return x[((x >= self._box.lower) & (x <= self._box.upper)).all(axis=1)]
        proposal, bound = self._tilted
        weights, z = proposal.follow(_uniforms(rng, proposal.dimensions, size))
        return proposal.points(z[:, rng.exponential(size=size) > bound - weights])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        parts, missing, spent = [], size, 0.0
        while missing > 0:
            if max(self.cost * size, spent) > _MOST_WORK:
                name, other = ("tilting", "hmc") if self._tilted else ("rejection", "auto")
                raise InputError(
                    f'sampler="{name}" accepts about {self._rate:.1g} of its proposals here, too '
                    f'few for {size} draws; use sampler="{other}"'
                )
            most = _PROPOSAL_ENTRIES // len(self._box) + _LEAST_BATCH
            batch = int(min(_OVERSHOOT * missing / self._rate + _SPARE, most))
            parts.append(self._propose(batch, rng))
            missing -= len(parts[-1])
            spent += batch * self.cost * self._rate
            self._tried, self._accepted = self._tried + batch, self._accepted + len(parts[-1])
            self.acceptance = self._accepted / self._tried
        return np.vstack(parts)[:size]


class _Hamiltonian(Sampler):
    """One short chain for each draw, from a start of its own, so that the draws are independent."""

    def __init__(self, box: Box, matrix: Array) -> None:
        self._box, self._matrix = box, matrix
        self._correlation = matrix @ matrix.T
        self._proposal = tilting.ep_tilted(box, matrix)
        depth = -normal.log_mass(box.lower, box.upper)
        bounces = 1 + float(np.minimum(depth, _MOST_VARIABLE_BOUNCES).sum())
        trajectory = DOUBLE_COST * matrix.size + (_FREE_COST + _BOUNCE_COST * bounces) * len(box)
        # The radius of Student's t moves in small steps, and forgets in about rank / 2 df of them.
        self._length = _TRAJECTORIES + int(_FORGETTING * matrix.shape[1] / (2 * max(box.df, 1)))
        self.cost = self._length * trajectory + _START_COST * len(box)

    def _starts(self, size: int, rng: np.random.Generator) -> Array:
        """For each chain, one of a few EP-tilted paths, picked by weight."""
        found, rank = np.empty((0, len(self._box))), self._proposal.dimensions
        most = _START_ENTRIES // rank + _LEAST_BATCH
        for attempt in range(_ATTEMPTS):
            groups = min(max(size - len(found), _LEAST_BATCH) << attempt, most)
            weights, z = self._proposal.follow(_uniforms(rng, rank, _CANDIDATES * groups))
            keys = (weights + rng.gumbel(size=len(weights))).reshape(groups, _CANDIDATES)
            best = _CANDIDATES * np.arange(groups) + np.argmax(keys, axis=1)
            x = self._proposal.points(z[:, best[np.isfinite(weights[best])]])
            found = np.vstack([found, x])
            if len(found) >= size:
                return found[:size]
            if attempt > _EMPTY_ATTEMPTS and not len(found):
                break
        raise InputError(_NO_MASS)

    def _velocities(self, x: Array, rng: np.random.Generator) -> Array:
        rank = self._matrix.shape[1]
        v = rng.standard_normal((len(x), rank)) @ self._matrix.T
        if self._box.is_gaussian:
            return v
        white = linalg.solve_triangular(self._matrix[:rank], x[:, :rank].T, lower=True)
        return v / student.radii(self._box.df, len(x), rng, (white**2).sum(axis=0), rank)[:, None]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        box, parts = self._box, []
        for part in chunks(size, _CHAIN_ENTRIES // len(box) + _LEAST_BATCH):
            x = self._starts(part.stop - part.start, rng)
            for _ in range(self._length):
                v = self._velocities(x, rng)
                stuck = hmc.advance(x, v, self._correlation, box.lower, box.upper)
                if stuck > len(x) / 2 + _STUCK_SPARE:
                    raise InputError(
                        'the limits are too close together for sampler="hmc", whose paths '
                        'bounce without end; use sampler="tilting"'
                    )
            parts.append(x)
        return np.vstack(parts)


class _Reordered(Sampler):
    def __init__(self, sampler: Sampler, columns: Array) -> None:
        self._sampler, self._columns, self.cost = sampler, columns, sampler.cost

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        draws = self._sampler.draw(size, rng)[:, self._columns]
        self.acceptance = self._sampler.acceptance
        return draws


def choose_sampler(box: Box, name: str, rng: np.random.Generator) -> Sampler:
    """The sampler of that name; "auto" takes the cheaper exact one unless it is far too slow."""
    ordered, matrix = box.factor()
    columns = np.argsort(ordered.index)[np.argsort(np.argsort(box.index))]
    log_value = _log_mean_weight(Proposal.of(ordered, matrix), rng)
    if log_value == -math.inf:
        ordered.require_feasible()
    if name == "hmc":
        return _Reordered(_Hamiltonian(ordered, matrix), columns)
    sampler: Sampler = _AcceptReject(ordered, matrix, log_value, None)
    if name == "tilting" or (name == "auto" and log_value < math.log(POOR_REJECTION)):
        tilted = tilting.minimax(ordered, matrix)
        log_value = _log_mean_weight(tilted[0], rng)
        sampler = _AcceptReject(ordered, matrix, log_value, tilted)
        if name == "auto" and log_value - tilted[1] < math.log(_POOR_TILTING):
            chains = _Hamiltonian(ordered, matrix)
            sampler = chains if _CHAIN_GAIN * chains.cost < sampler.cost else sampler
    return _Reordered(sampler, columns)


def _deviations(box: Box, size: int, sampler: str, rng: np.random.Generator) -> Array:
    """Draws of all the caller's variables, less their mean."""
    draws = np.zeros((size, len(box.cov)))
    if not (size and len(box)):
        return draws
    for block in box.blocks() if sampler != "rejection" else [np.arange(len(box))]:
        part = box.subset(block)
        if len(part) == 1 and sampler == "auto" and part.is_gaussian:
            u = _uniforms(rng, size, 1)
            z = normal.quantile(*np.broadcast_arrays(part.lower, part.upper, u))[0]
        else:
            z = choose_sampler(part, sampler, rng).draw(size, rng)
        draws[:, part.index] = z * part.std
    return draws


def sample_truncated(
    mean: Any,
    cov: Any,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    *,
    df: float | None = None,
    size: int = 1,
    sampler: str = "auto",
    rng: Seed = None,
) -> Array:
    """Draw X ~ N(mean, cov) given lower ≤ X ≤ upper.

    Parameters
    ----------
    mean, lower, upper : float or array of shape (d,)
        Equal limits hold a variable at that value, and the others are drawn given it.
    cov : array of shape (d, d)
        Positive semi-definite; it may be singular.
    df : float, optional
        Makes X Student's t with these degrees of freedom, centre `mean` and scale matrix `cov`.
    size : int
    sampler : {"auto", "rejection", "tilting", "hmc"}
        Rejection and tilted accept-reject are exact. Hamiltonian Monte Carlo serves where they
        accept too little; it runs a short chain of its own for each draw.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    array of shape (size, d)
        Independent draws, whichever the sampler.

    Notes
    -----
    pandas arguments are aligned by label to the first labelled one, and arguments with no labels
    (or a default RangeIndex) are taken to be in its order. So are the columns of the draws.

    Examples
    --------
    >>> x = sample_truncated(0, [[1]], lower=40, upper=41, size=4000, rng=0)
    >>> round(float(x.mean()), 2)
    40.02
    """
    size, generator = as_count(size, "size", 0), as_generator(rng)
    as_choice(sampler, "sampler", SAMPLERS)
    mean, cov, lower, upper = Labels().problem(mean, cov, lower, upper)
    cov = as_matrix(cov)
    mean, lower, upper = vectors(mean, lower, upper, len(cov))

    def draw(cov: Array) -> Array:
        with serial_blas():
            given = condition_on_equalities(mean, cov, lower, upper, student.as_df(df))
            box, centre = standardise(given.mean, given.cov, lower, upper, given.df)
            return np.clip(centre + _deviations(box, size, sampler, generator), lower, upper)

    try:
        return draw(cov)
    except InvalidCovariance as fault:
        repaired = psd_repair.repair(cov, mean, lower, upper, fault)
    if repaired.cause != psd_repair.DOUBLE:
        warn(
            f"rounding to {repaired.cause} has left cov indefinite, so the draws are from the "
            f"nearest covariance; for exact ones, {psd_repair.REMEDY}"
        )
    return draw(repaired.cov)
