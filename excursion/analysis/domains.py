"""The candidate designs, made from a problem's inputs. All satisfy the input constraints."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.names import listing
from excursion.errors import InputError
from excursion.problem.nataf import InputDistribution
from excursion.problem.runs import Points
from excursion.problem.space import Space
from excursion.reliability.proposal import GaussianComponent, draw
from excursion.sets.domain import MAX_POINTS, Domain, check_size, unit_sobol

DEFAULT_SIZE = 10_000  # a step of 1 % in a plane
_LINE_SIZE = 1000  # a line needs no finer step than 0.1 %
_MIN_GRID_STEPS = 12  # along a real input: a coarser grid would do worse than Sobol' points

_POINT_CV = 3.5  # one point's coefficient of variation: most samples aimed at failure have less
_MAX_SAMPLE_SIZE = 200_000  # past this many, each round of a study would take a minute

# Input constraints thin a domain, so it is made again, larger (rejection sampling).
_MIN_FRACTION_KEPT = 0.5  # of the size asked for
_MAX_GROWTH = 16  # at each try, since a few accepted points say little of their rate
_MAX_CANDIDATES = min(2**20, MAX_POINTS)


class _Candidates(NamedTuple):
    """Designs before the input constraints are applied."""

    points: Array
    is_sample: bool
    weights: Array | None = None
    scores: Array | None = None


def size_for(tolerance: float) -> int:
    """Enough points of random inputs that the sampling error is within a relative `tolerance`."""
    return int(np.clip((_POINT_CV / tolerance) ** 2, DEFAULT_SIZE, _MAX_SAMPLE_SIZE))


def _spread_evenly(space: Space, size: int | None, seed: int) -> _Candidates:
    """A grid with every level and whole value, if two real inputs fit on it; else Sobol' points."""
    counts = space.counts
    counts[list(space.solved)] = 1
    is_real = np.isinf(counts)
    n_real = int(is_real.sum())
    n_cells = math.prod(map(int, counts[~is_real]))
    size = size or (_LINE_SIZE if n_real == n_cells == 1 else DEFAULT_SIZE)
    steps = round((size / n_cells) ** (1 / n_real)) if n_real else 1

    too_many_cells = n_cells > 1 and (n_cells > size or (n_real and steps < _MIN_GRID_STEPS))
    if n_real > 2 or too_many_cells:
        unit = unit_sobol(len(counts), check_size(size), np.random.default_rng(seed))
        return _Candidates(space.from_unit(unit), is_sample=True)

    steps = max(steps, min(n_real, 2))
    check_size(n_cells * steps**n_real)
    axes = [
        np.linspace(0, 1, steps) if np.isinf(count) else (np.arange(count) + 0.5) / count
        for count in counts
    ]
    mesh = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
    return _Candidates(space.from_unit(mesh.reshape(-1, len(counts))), is_sample=False)


def _feasible(
    space: Space, make: Callable[[int | None], _Candidates], size: int | None
) -> tuple[_Candidates, Array]:
    """Candidates with their equations solved, and which of them satisfy the input constraints."""
    candidates = make(size)
    wanted = len(candidates.points)
    while True:
        points = space.solve(candidates.points)
        is_feasible = space.is_feasible(points, exactly=True)
        growth = min(wanted / max(is_feasible.sum(), 1), _MAX_GROWTH, _MAX_CANDIDATES / len(points))
        if growth <= 1 / _MIN_FRACTION_KEPT:  # there are enough, or there can be few more
            break
        larger = make(int(growth * len(points)))
        if len(larger.points) <= len(points):
            break
        candidates = larger
    if not is_feasible.any():
        raise InputError(
            f"no design within the inputs' ranges keeps the rules {listing(space.rules)}; "
            "check them, or narrow the ranges to where they hold"
        )
    return candidates._replace(points=points), is_feasible


def sample_inputs(
    distribution: InputDistribution, proposal: list[GaussianComponent], size: int | None, seed: int
) -> Domain:
    """An importance sample of random inputs, drawn everywhere and from the `proposal`."""

    def make(count: int | None) -> _Candidates:
        count = check_size(count or DEFAULT_SIZE)
        scores, log_weights = draw(proposal, distribution.dim, count, np.random.default_rng(seed))
        return _Candidates(distribution.points(scores), True, np.exp(log_weights), scores)

    (points, _, weights, scores), kept = _feasible(distribution.space, make, size)
    assert weights is not None and scores is not None
    domain = Domain(points[kept], weights[kept], sampled=True, space=distribution.space)
    return domain._drawn_from(distribution, scores[kept])


def make_domain(
    space: Space, correlation: Mapping[tuple[str, str], float], size: int | None, seed: int
) -> Domain:
    """A weighted sample of random inputs, or an even spread over the inputs' ranges."""
    if space.is_random.any():
        return sample_inputs(InputDistribution.of(space, correlation), [], size, seed)
    candidates, kept = _feasible(space, lambda count: _spread_evenly(space, count, seed), size)
    points = candidates.points[kept]
    return Domain(points, bounds=space.bounds, sampled=candidates.is_sample, space=space)


def listed_domain(space: Space, table: Points) -> Domain:
    """The designs of a table, which must lie within the inputs' ranges and keep the rules."""
    points = space.encode(table.columns, "points")
    bounds = space.bounds
    source = table.source or "points"
    outside = np.argwhere((points < bounds[:, 0]) | (points > bounds[:, 1]))
    if len(outside):
        row, k = outside[0]
        extent = "levels" if space.is_categorical[k] else "bounds"
        raise InputError(
            f"{source}, line {table.lines[row]}: {space.names[k]!r} is "
            f"{space.label(k, points[row, k])}, outside its {extent}; widen them, or remove "
            "the design"
        )
    keeps_constants = np.broadcast_to(space.keeps_constants(table.settings), len(points))
    if not keeps_constants.all():
        raise InputError(
            f"{source}, line {table.lines[keeps_constants.argmin()]}: the design changes one of "
            f"{listing(list(table.settings))} from what every run had; remove it, or add runs"
        )
    is_feasible = space.is_feasible(points)
    if not is_feasible.all():
        raise InputError(
            f"{source}, line {table.lines[is_feasible.argmin()]}: the design breaks a rule among "
            f"{listing(space.rules)}; remove it and any like it, or drop the rule"
        )
    return Domain(points, bounds=bounds, space=space)
