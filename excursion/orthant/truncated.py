"""Independent draws of a Gaussian vector given that it lies in a box."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from excursion._inputs import Array, Seed, as_choice, as_count, as_generator
from excursion._parallel import chunks, serial_blas
from excursion.errors import InputError
from excursion.orthant import hmc, normal, tilting
from excursion.orthant.box import Box, standardise
from excursion.orthant.walk import Proposal

SAMPLERS = ("auto", "rejection", "tilting", "hmc")

_TRAJECTORIES = 12
_MOST_WORK = 3e13  # flops, a few minutes: past it accept-reject refuses
_NO_MASS = (
    "no draw fell within the limits: they leave no room, or almost none, given the "
    "variables that determine each other; widen them"
)


def _uniforms(rng: np.random.Generator, *shape: int) -> Array:
    return np.clip(rng.random(shape), 2.0**-54, None)


def _log_mean_weight(proposal: Proposal, rng: np.random.Generator) -> float:
    weights, _ = proposal.follow(_uniforms(rng, proposal.matrix.shape[1], 256))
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
        self._rate = math.exp(np.clip(log_value - (tilted[1] if tilted else 0), -690, 0))
        self.cost = (8.0 * matrix.size + (2e4 if tilted else 2e3) * len(box)) / self._rate
        self._tried = self._accepted = 0

    def _propose(self, size: int, rng: np.random.Generator) -> Array:
        rank = self._matrix.shape[1]
        if self._tilted is None:
            x = rng.standard_normal((size, rank)) @ self._matrix.T
            return x[((x >= self._box.lower) & (x <= self._box.upper)).all(axis=1)]
        proposal, bound = self._tilted
        weights, z = proposal.follow(_uniforms(rng, rank, size))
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
            batch = int(min(1.1 * missing / self._rate + 16, 2**21 // len(self._box) + 64))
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
        self._proposal = tilting.guided(box, matrix)
        bounces = 1 + float(np.minimum(-normal.log_mass(box.lower, box.upper), 30).sum())
        self.cost = _TRAJECTORIES * (
            8.0 * matrix.size + (2e3 + 400 * bounces) * len(box)
        ) + 1e5 * len(box)

    def _starts(self, size: int, rng: np.random.Generator) -> Array:
        """For each chain, one of a few guided paths picked by weight: close to the law already."""
        found, rank = np.empty((0, len(self._box))), self._matrix.shape[1]
        for attempt in range(200):
            groups = min(max(size - len(found), 64) << attempt, 2**20 // rank + 64)
            weights, z = self._proposal.follow(_uniforms(rng, rank, 4 * groups))
            best = 4 * np.arange(groups) + np.argmax(
                (weights + rng.gumbel(size=4 * groups)).reshape(groups, 4), axis=1
            )
            x = self._proposal.points(z[:, best[np.isfinite(weights[best])]])
            found = np.vstack([found, x])
            if len(found) >= size:
                return found[:size]
            if attempt > 16 and not len(found):
                break
        raise InputError(_NO_MASS)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        box, parts = self._box, []
        for part in chunks(size, 2**19 // len(box) + 64):
            x = self._starts(part.stop - part.start, rng)
            for _ in range(_TRAJECTORIES):
                v = rng.standard_normal((len(x), self._matrix.shape[1])) @ self._matrix.T
                if hmc.advance(x, v, self._correlation, box.lower, box.upper) > len(x) / 2 + 4:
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
    if name == "hmc":
        return _Reordered(_Hamiltonian(ordered, matrix), columns)
    log_value = _log_mean_weight(Proposal.plain(matrix, ordered.lower, ordered.upper), rng)
    sampler: Sampler = _AcceptReject(ordered, matrix, log_value, None)
    if name == "tilting" or (name == "auto" and log_value < math.log(0.02)):
        tilted = tilting.minimax(ordered, matrix)
        log_value = _log_mean_weight(tilted[0], rng)
        sampler = _AcceptReject(ordered, matrix, log_value, tilted)
        if name == "auto" and log_value - tilted[1] < math.log(0.01):
            chains = _Hamiltonian(ordered, matrix)
            sampler = chains if 10 * chains.cost < sampler.cost else sampler
    return _Reordered(sampler, columns)


def sample_truncated(
    mean: Any,
    cov: Any,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    *,
    size: int = 1,
    sampler: str = "auto",
    rng: Seed = None,
) -> Array:
    """Draw X ~ N(mean, cov) given lower ≤ X ≤ upper.

    Parameters
    ----------
    mean, lower, upper : float or array of shape (d,)
    cov : array of shape (d, d)
        Positive semi-definite; it may be singular.
    size : int
    sampler : {"auto", "rejection", "tilting", "hmc"}
        Rejection and tilted accept-reject are exact. Hamiltonian Monte Carlo serves where they
        accept too little; it runs a short chain of its own for each draw.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    array of shape (size, d)
        Independent draws, whichever the sampler.

    Examples
    --------
    >>> x = sample_truncated(0, [[1]], lower=40, upper=41, size=4000, rng=0)
    >>> round(float(x.mean()), 2)
    40.02
    """
    size, generator = as_count(size, "size", 0), as_generator(rng)
    as_choice(sampler, "sampler", SAMPLERS)
    with serial_blas():
        box, mean = standardise(mean, cov, lower, upper)
        if box is None:
            raise InputError(
                "the limits have probability zero, so nothing can be drawn; widen them"
            )
        draws = np.tile(mean, (size, 1))
        if not (size and len(box)):
            return draws
        blocks = box.blocks() if sampler != "rejection" else [np.arange(len(box))]
        for block in blocks:
            part = box.subset(block)
            if len(part) == 1 and sampler == "auto":
                z = normal.quantile(
                    *np.broadcast_arrays(part.lower, part.upper, _uniforms(generator, size, 1))
                )[0]
            else:
                z = choose_sampler(part, sampler, generator).draw(size, generator)
            draws[:, part.index] += z * part.std
    return np.clip(draws, np.asarray(lower, float), np.asarray(upper, float))
