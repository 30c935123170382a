"""The designs to judge, made from a problem's inputs. They hold only what can be built."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from excursion._core.arguments import Array
from excursion._core.names import listing
from excursion.errors import InputError
from excursion.problem.nataf import InputDistribution
from excursion.problem.runs import Points
from excursion.problem.space import Space
from excursion.problem.variables import Choice, Random, count_of, from_unit, label
from excursion.reliability.proposal import GaussianComponent, draw
from excursion.sets.domain import MAX_POINTS, Domain, check_size, unit_sobol

SIZE, _LINE_SIZE = 10_000, 1000  # a step of 1 % in a plane; a line needs no more than 0.1 %
_SPREAD = 3.5  # a point's relative standard deviation: most samples aimed at failure have less
_MOST_SAMPLED = 200_000  # past this many, each round of a study would take a minute
_LEAST_STEPS = 12  # along a real input: a coarser grid would do worse than Sobol' points

# Rules thin a domain, so it is made again, larger, until it has this share of the size asked for.
# It grows by at most the second factor, and never past the third size.
_ENOUGH, _MOST_GROWTH, _MOST_MADE = 0.5, 16, 2**20


def size_for(tolerance: float) -> int:
    """Enough points of random inputs that the sampling error is within a relative `tolerance`."""
    return int(np.clip((_SPREAD / tolerance) ** 2, SIZE, _MOST_SAMPLED))


def _box(space: Space) -> Array:
    return np.array([kind.bounds for kind in space.variables if not isinstance(kind, Random)])


def _from_unit(space: Space, unit: Array) -> Array:
    return np.column_stack([from_unit(*pair) for pair in zip(space.variables, unit.T, strict=True)])


class Sample(Domain):
    """A weighted sample of random inputs, with the normal scores that it was made from."""

    scatter: InputDistribution
    scores: Array


def sample_inputs(
    scatter: InputDistribution, aimed: list[GaussianComponent], size: int, seed: int
) -> Sample:
    """The designs that can be built, among points drawn everywhere and where they are `aimed`."""
    space, drawn = scatter.space, dict[int, Array]()

    def make(count: int | None) -> Domain:
        count = check_size(count or size)
        drawn[count], log_weights = draw(aimed, scatter.dim, count, np.random.default_rng(seed))
        return Domain(scatter.points(drawn[count]), np.exp(log_weights))

    made, points, kept = _buildable(space, make, size)
    sample = Sample(points[kept], made.weights[kept], sampled=True, space=space)
    sample.scatter, sample.scores = scatter, drawn[len(made)][kept]
    return sample


def _even(space: Space, size: int | None, seed: int) -> Domain:
    """A grid with every level and whole value, if two real inputs fit on it; else Sobol' points."""
    counts = [1 if k in space.solved else count_of(kind) for k, kind in enumerate(space.variables)]
    reals, cells = counts.count(math.inf), math.prod(c for c in counts if c < math.inf)
    size = size or (_LINE_SIZE if reals == cells == 1 else SIZE)
    steps = round((size / cells) ** (1 / reals)) if reals else 1
    if reals > 2 or (cells > 1 and (cells > size or (reals and steps < _LEAST_STEPS))):
        unit = unit_sobol(len(counts), check_size(size), np.random.default_rng(seed))
        return Domain(_from_unit(space, unit), sampled=True)
    steps = max(steps, min(reals, 2))
    check_size(int(cells) * steps**reals)
    axes = [np.linspace(0, 1, steps) if c == math.inf else (np.arange(c) + 0.5) / c for c in counts]
    mesh = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
    return Domain(_from_unit(space, mesh.reshape(-1, len(counts))))


def _buildable(
    space: Space, make: Callable[[int | None], Domain], size: int | None
) -> tuple[Domain, Array, Array]:
    """A domain, its points with the equations solved, and which of them keep the rules."""
    made = make(size)
    wanted = len(made)
    while True:
        points = space.solve(made.points)
        kept = space.allows(points, exactly=True)
        growth = min(
            wanted / max(kept.sum(), 1), _MOST_GROWTH, min(_MOST_MADE, MAX_POINTS) / len(made)
        )
        if kept.sum() >= _ENOUGH * wanted or growth <= 1 / _ENOUGH:
            break
        if len(larger := make(int(growth * len(made)))) <= len(made):
            break
        made = larger
    if not kept.any():
        raise InputError(
            f"no design within the inputs' ranges keeps the rules {listing(space.rules)}; "
            "check them, or narrow the ranges to where they hold"
        )
    return made, points, kept


def make_domain(
    space: Space, correlation: Mapping[tuple[str, str], float], size: int | None, seed: int
) -> Domain:
    """A weighted sample of random inputs, or an even spread over the inputs' ranges."""
    if any(isinstance(kind, Random) for kind in space.variables):
        return sample_inputs(InputDistribution.of(space, correlation), [], size or SIZE, seed)
    made, points, kept = _buildable(space, lambda size: _even(space, size, seed), size)
    return Domain(points[kept], bounds=_box(space), sampled=made.sampled, space=space)


def listed_domain(space: Space, table: Points) -> Domain:
    """The designs of a table, which must lie within the inputs' ranges and keep the rules."""
    points, box, source = (
        space.encode(table.columns, "points"),
        _box(space),
        table.source or "points",
    )
    if (beyond := np.argwhere((points < box[:, 0]) | (points > box[:, 1]))).size:
        row, k = beyond[0]
        name, limits = (
            space.names[k],
            "levels" if isinstance(space.variables[k], Choice) else "bounds",
        )
        raise InputError(
            f"{source}, line {table.lines[row]}: {name!r} is {label(table.columns[name][row])}, "
            f"outside its {limits}; widen them, or remove the design"
        )
    if not (kept := space.allows(points)).all():
        raise InputError(
            f"{source}, line {table.lines[kept.argmin()]}: the design breaks a rule among "
            f"{listing(space.rules)}; remove it and any like it, or drop the rule"
        )
    return Domain(points, bounds=box, space=space)
