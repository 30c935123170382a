"""The designs to judge, made from a problem's inputs."""

from collections.abc import Mapping

import numpy as np

from excursion._inputs import Array
from excursion.errors import InputError
from excursion.problem.kinds import Random
from excursion.problem.laws import parse_law
from excursion.problem.space import Space
from excursion.sets.distributions import from_distributions
from excursion.sets.domain import Domain, grid, sobol

SIZE, _LINE_SIZE = 10_000, 1000  # a step of 1 % in a plane; a line needs no more than 0.1 %


def _random(
    space: Space, correlation: Mapping[tuple[str, str], float], size: int, seed: int
) -> Domain:
    """A sample of the inputs. One with a range in place of a law is uniform, or fixed."""
    laws, points = {}, np.empty((size, len(space.names)))
    for k, kind in enumerate(space.kinds):
        if isinstance(kind, Random):
            laws[k] = kind.law
        elif kind.bounds[0] < kind.bounds[1]:
            laws[k] = parse_law("uniform({!r},{!r})".format(*kind.bounds))
        else:
            points[:, k] = kind.bounds[0]
    free, matrix = [space.names[k] for k in laws], np.eye(len(laws))
    for pair, value in correlation.items():
        if not set(pair) <= set(free):
            raise InputError("a correlation names an input that is held fixed; give it a law")
        places = [free.index(name) for name in pair]
        matrix[places, places[::-1]] = value
    sample = from_distributions(
        laws.values(), size, correlation=matrix if correlation else None, rng=seed
    )
    points[:, list(laws)] = sample.points
    return Domain(points, sample.weights, sampled=True, space=space)


def _box(space: Space) -> Array:
    return np.array([kind.bounds for kind in space.kinds if not isinstance(kind, Random)])


def make_domain(
    space: Space, correlation: Mapping[tuple[str, str], float], size: int | None, seed: int
) -> Domain:
    """A weighted sample of random inputs, a grid of up to two inputs, or else Sobol' points."""
    if any(isinstance(kind, Random) for kind in space.kinds):
        return _random(space, correlation, size or SIZE, seed)
    box = _box(space)
    if (free := np.count_nonzero(box[:, 0] < box[:, 1])) > 2:
        made = sobol(box, size or SIZE, rng=seed)
    else:
        made = grid(box, max(round((size or SIZE) ** 0.5), 2) if free == 2 else size or _LINE_SIZE)
    return Domain(made.points, bounds=box, sampled=made.sampled, space=space)


def listed_domain(space: Space, points: Array, lines: Array, source: str) -> Domain:
    """The designs of a table, which must lie within the inputs' ranges."""
    box = _box(space)
    if (beyond := np.argwhere((points < box[:, 0]) | (points > box[:, 1]))).size:
        row, k = beyond[0]
        raise InputError(
            f"{source}, line {lines[row]}: {space.names[k]!r} is {points[row, k]:g}, "
            "outside its bounds; widen them, or remove the design"
        )
    return Domain(points, bounds=box, space=space)
