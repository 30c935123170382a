"""The finite, weighted set of candidate inputs that an estimate is about."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array, Seed, as_array, as_count, as_generator, frozen
from excursion._core.labels import check_rows, labelled
from excursion._core.names import find_columns
from excursion.errors import InputError
from excursion.problem.nataf import InputDistribution
from excursion.problem.space import Space, in_order, named_points, warn_unnamed

MAX_POINTS = 5_000_000  # about a gigabyte at the peak of an estimate
_ENDS = {"low", "high", "lower", "upper", "min", "max", "lo", "hi", "lb", "ub"}  # name no input
_BULK_TAIL = float(special.ndtr(-3))  # of a random input lies on each side of its bulk


def within(box: Array, points: Array) -> Array:
    """Whether each of `points` is in `box` (dim, 2), faces included."""
    return np.asarray(((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1))


def as_bounds(bounds: Any) -> tuple[Array, Space | None]:
    """Return a (dim, 2) array of low and high ends, and the names that they carried."""
    if hasattr(bounds, "columns") and bounds.shape[1] == 2:
        rows = labelled(bounds.T, "bounds")
        if rows and not {name.casefold() for name in rows} <= _ENDS:
            bounds = bounds.T  # a row for each input
    space = None
    by_name = labelled(bounds, "bounds")
    if by_name and all(np.ndim(ends) for ends in by_name.values()):
        bounds = list(by_name.values())
        space = Space.of(by_name)
    array = np.atleast_2d(as_array(bounds, "bounds"))
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"bounds has shape {array.shape}; give a (low, high) pair for each input")
    wrong = np.flatnonzero(array[:, 0] > array[:, 1])
    if len(wrong):
        low, high = array[wrong[0]]
        raise InputError(
            f"bounds[{wrong[0]}] runs from {low:g} down to {high:g}; were they swapped?"
        )
    return array, space


def check_size(count: int) -> int:
    if not 0 < count <= MAX_POINTS:
        raise InputError(
            f"a domain holds from 1 to {MAX_POINTS:,} points, and this one has {count:,}; "
            "with many inputs use Sobol' points in place of a grid"
        )
    return count


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Domain:
    """Points and their weights, which sum to one, so that a volume is a fraction of the domain.

    Parameters
    ----------
    points : array of shape (n, dim), DataFrame or mapping
        Labels are kept, and matched with those of a model.
    weights : array of shape (n,), optional
        Equal by default; rescaled to sum to one.
    bounds : array of shape (dim, 2), optional
        The box that the points stand for; by default the smallest that holds them.
    sampled : bool
        The points are a random sample of a larger space, so volumes carry a sampling error.
    space : optional
        The inputs' names and types, as another domain or a model holds them.

    Examples
    --------
    >>> Domain([[0, 0], [1, 2]], weights=[1, 3]).weights
    array([0.25, 0.75])
    """

    points: Array
    weights: Array
    bounds: Array
    sampled: bool
    space: Space | None
    # Of a sample of random inputs: their distribution, and the points' normal scores under it.
    _distribution: InputDistribution | None = None
    _scores: Array | None = None

    def __init__(
        self,
        points: Any,
        weights: Any = None,
        *,
        bounds: Any = None,
        sampled: bool = False,
        space: Space | None = None,
    ) -> None:
        check_rows(points=points, weights=weights)
        points, named = named_points(points)
        space = named or space
        count = check_size(len(points))
        weights = np.ones(count) if weights is None else as_array(weights, "weights")
        if weights.shape != (count,) or weights.min() < 0 or weights.max() == 0:
            raise InputError(
                f"weights must be {count} numbers, one for each point, none negative and not all 0"
            )
        hull = np.column_stack([points.min(axis=0), points.max(axis=0)])
        box, named = (hull, None) if bounds is None else as_bounds(bounds)
        if named and space:
            box = box[find_columns(space.names, named.names, "the labels of bounds")]
        if box.shape != hull.shape or not within(box, hull.T).all():
            raise InputError("bounds must give, for each input, a range that holds all the points")
        weights = weights / weights.max()
        object.__setattr__(self, "points", frozen(points))
        object.__setattr__(self, "weights", frozen(weights / weights.sum()))
        object.__setattr__(self, "bounds", frozen(box))
        object.__setattr__(self, "sampled", bool(sampled))
        object.__setattr__(self, "space", space or named)

    def _drawn_from(self, distribution: InputDistribution, scores: Array) -> "Domain":
        """Record where a new domain's points came from."""
        object.__setattr__(self, "_distribution", distribution)
        object.__setattr__(self, "_scores", frozen(scores))
        return self

    @property
    def _is_importance_sample(self) -> bool:
        """Whether its tails are oversampled. Unlike `_distribution`, this survives saving."""
        return self.sampled and bool(np.ptp(self.weights))

    @property
    def _bulk_bounds(self) -> Array:
        """The box (dim, 2) that a model's scales must suit: `bounds`, less any far tails."""
        if not self._is_importance_sample:
            return self.bounds
        levels = [_BULK_TAIL, 1 - _BULK_TAIL]
        return np.quantile(
            self.points, levels, axis=0, weights=self.weights, method="inverted_cdf"
        ).T

    @property
    def dim(self) -> int:
        """The number of inputs."""
        return self.points.shape[1]

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"Domain({len(self):,} points in {self.dim}-D)"


def aligned(domain: Domain, space: Space | None) -> Domain:
    """The domain with its columns in the order of a model's inputs, where both have names."""
    if domain.space is None or domain.space == space:
        return domain
    if space is None:
        warn_unnamed(domain.space.names, "the domain")
        return domain
    order = find_columns(space.names, domain.space.names, "the labels of the domain")
    if order == sorted(order):
        return domain
    points = domain.points[:, order]
    bounds = domain.bounds[order]
    return Domain(points, domain.weights, bounds=bounds, sampled=domain.sampled, space=space)


def same_domain(a: Domain, b: Domain, names_a: Space | None, names_b: Space | None) -> bool:
    """Whether two domains hold the same weighted points, under names that do not disagree."""
    if names_a and names_b and names_a.names != names_b.names:
        order = find_columns(names_a.names, names_b.names, "the other set's inputs")
        if order != sorted(order):
            return False
    return a is b or (
        np.array_equal(a.points, b.points) and np.allclose(a.weights, b.weights, atol=0)
    )


def grid(bounds: Any, n: Any) -> Domain:
    """A regular grid, edges included, in which the last input varies fastest.

    Parameters
    ----------
    bounds : sequence of (low, high), or a mapping of them by name
    n : int or sequence of int
        The number of points along every input, or along each.

    Examples
    --------
    >>> grid([(0, 1), (0, 1)], 100)
    Domain(10,000 points in 2-D)
    """
    box, space = as_bounds(bounds)
    n = in_order(n, space, "n")
    if np.shape(n) not in ((), (len(box),)):
        raise InputError(f"n = {n} must be one number, or one for each of the {len(box)} inputs")
    counts = [as_count(count, "n") for count in np.broadcast_to(n, len(box))]
    counts = [count if low < high else 1 for count, (low, high) in zip(counts, box, strict=True)]
    check_size(math.prod(counts))
    axes = [np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)]
    mesh = np.meshgrid(*axes, indexing="ij", copy=False)
    return Domain(np.stack(mesh, axis=-1).reshape(-1, len(box)), bounds=box, space=space)


def unit_sobol(dim: int, n: int, rng: np.random.Generator) -> Array:
    """The first `n` scrambled Sobol' points, strictly inside the unit cube."""
    from scipy.stats import qmc  # slow to load, and a grid has no need of it

    half_step = 2.0**-31  # SciPy's points are multiples of twice this, and may be 0
    return qmc.Sobol(dim, rng=rng).random_base2((n - 1).bit_length())[:n] + half_step


def sobol(bounds: Any, n: int, rng: Seed = None) -> Domain:
    """`n` scrambled Sobol' points in a box: the choice for more than two or three inputs.

    Examples
    --------
    >>> sobol([(0, 1)] * 6, 4096, rng=0)
    Domain(4,096 points in 6-D)
    """
    box, space = as_bounds(bounds)
    unit = unit_sobol(len(box), check_size(as_count(n, "n")), as_generator(rng))
    return Domain(box[:, 0] + unit * (box[:, 1] - box[:, 0]), bounds=box, sampled=True, space=space)
