"""From --distribution and --correlation to a domain of random inputs."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from excursion._inputs import Array
from excursion.cli.interpret import SIZE, by_input, given_bounds, numbers
from excursion.cli.options import DISTRIBUTIONS
from excursion.errors import InputError
from excursion.problem.names import find_column, listing
from excursion.sets.distributions import from_distributions
from excursion.sets.domain import Domain


def _lognormal(mean: float, sd: float) -> Any:
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def _gumbel(mean: float, sd: float) -> Any:
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


_BUILDERS: dict[str, Any] = {
    "normal": lambda mean, sd: stats.norm(mean, sd),
    "lognormal": _lognormal,
    "gumbel": _gumbel,
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "triangular": lambda low, mode, high: stats.triang(
        (mode - low) / (high - low), low, high - low
    ),
    "truncnormal": lambda mean, sd, low, high: stats.truncnorm(
        (low - mean) / sd, (high - mean) / sd, mean, sd
    ),
}


def parse_law(text: str) -> Any:
    """The SciPy distribution written as, say, ``normal(10,2)``."""
    where, match = f"--distribution {text!r}", re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
    if not match or (family := match[1].lower()) not in DISTRIBUTIONS:
        raise InputError(
            f"{where} is not known; write, in quotes, 'NAME=normal(mean,sd)' or another of "
            f"{', '.join(DISTRIBUTIONS)}"
        )
    parts, values = DISTRIBUTIONS[family], numbers(match[2].split(","), where)
    if len(values) != len(parts):
        raise InputError(f"{where} has {len(values)} numbers; write {family}({','.join(parts)})")
    given = dict(zip(parts, values, strict=True))
    for part in ("sd", "shape", "scale", *["mean"] * (family == "lognormal")):
        if given.get(part, 1) <= 0:
            raise InputError(f"{where} has {part} = {given[part]:g}; give a positive one")
    low, high = given.get("low", 0), given.get("high", 1)
    if low >= high or not low <= given.get("mode", low) <= high:
        raise InputError(f"{where} is out of order; write {family}({','.join(parts)})")
    return _BUILDERS[family](**given)


def _correlation(items: Sequence[str], names: Sequence[str]) -> Array:
    matrix, seen = np.eye(len(names)), set()
    for item in items:
        where, (pair, _, text) = f"--correlation {item!r}", item.rpartition("=")
        columns = [find_column(name, names, "the inputs") for name in pair.split(",") if name]
        if len(columns) != 2 or columns[0] == columns[1]:
            raise InputError(f"{where} does not name two inputs; write A,B=0.5")
        if frozenset(columns) in seen:
            raise InputError(f"{where} gives that pair again; keep one")
        seen.add(frozenset(columns))
        (value,) = numbers([text], where)
        if not -1 < value < 1:
            raise InputError(f"{where} must lie strictly between -1 and 1")
        matrix[columns, columns[::-1]] = value
    return matrix


def random_domain(args: argparse.Namespace, names: Sequence[str]) -> Domain:
    """A sample of the inputs. One with --bounds in place of a law is uniform, or fixed."""
    texts = by_input(args.distribution, names, "--distribution", "'NAME=normal(mean,sd)'")
    laws, ranges = {k: parse_law(text) for k, text in texts.items()}, given_bounds(args, names)
    if both := [names[k] for k in laws if k in ranges]:
        raise InputError(
            f"{both[0]!r} has both --distribution and --bounds; keep one, or use truncnormal"
        )
    if missing := [name for k, name in enumerate(names) if k not in laws and k not in ranges]:
        raise InputError(
            f"no distribution is given for {listing(missing)}; add --distribution "
            "'NAME=normal(mean,sd)', or --bounds NAME=VALUE to hold one fixed"
        )
    laws |= {k: stats.uniform(low, high - low) for k, (low, high) in ranges.items() if low < high}
    free, matrix = sorted(laws), _correlation(args.correlation, names)
    if not free or np.count_nonzero(np.delete(matrix, free, axis=0)) > len(names) - len(free):
        raise InputError("--correlation names an input that is held fixed; give it a distribution")
    sample = from_distributions(
        [laws[k] for k in free],
        args.size or SIZE,
        correlation=matrix[np.ix_(free, free)] if args.correlation else None,
        rng=args.seed,
    )
    if len(free) == len(names):
        return sample
    points = np.tile([ranges.get(k, (0.0,))[0] for k in range(len(names))], (len(sample), 1))
    points[:, free] = sample.points
    return Domain(points, sample.weights, sampled=True)
