"""The laws of random inputs: read from text, checked, and evaluated far into their tails."""

import re
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.problem.numbers import DISTRIBUTIONS, read_number


def _build(family: str, *values: float) -> Any:
    from scipy import stats  # slow to load, and most questions have no laws

    match family, values:
        case "normal", (mean, sd):
            return stats.norm(mean, sd)
        case "lognormal", (mean, sd):
            variance = np.log1p((sd / mean) ** 2)
            return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))
        case "gumbel", (mean, sd):
            scale = sd * np.sqrt(6) / np.pi
            return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
        case "weibull", (shape, scale):
            return stats.weibull_min(shape, scale=scale)
        case "uniform", (low, high):
            return stats.uniform(low, high - low)
        case "triangular", (low, mode, high):
            return stats.triang((mode - low) / (high - low), low, high - low)
    mean, sd, low, high = values
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


def parse_distribution(text: str) -> Any:
    """The SciPy distribution written as, say, ``normal(10,2)``."""
    where, match = f"the law {text!r}", re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
    if not match or (family := match[1].lower()) not in DISTRIBUTIONS:
        raise InputError(
            f"{where} is not known; write, in quotes, 'normal(mean,sd)' or another of "
            f"{', '.join(DISTRIBUTIONS)}"
        )
    parts, values = (
        DISTRIBUTIONS[family],
        [read_number(part, where) for part in match[2].split(",")],
    )
    if len(values) != len(parts):
        raise InputError(f"{where} has {len(values)} numbers; write {family}({','.join(parts)})")
    given = dict(zip(parts, values, strict=True))
    for part in ("sd", "shape", "scale", *["mean"] * (family == "lognormal")):
        if given.get(part, 1) <= 0:
            raise InputError(f"{where} has {part} = {given[part]:g}; give a positive one")
    low, high = given.get("low", 0), given.get("high", 1)
    if low >= high or not low <= given.get("mode", low) <= high:
        raise InputError(f"{where} is out of order; write {family}({','.join(parts)})")
    return _build(family, *values)


def is_distribution(value: Any) -> bool:
    """Whether `value` is one of SciPy's distributions, of the old kind or the new."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def describe_distribution(law: Any) -> str:
    """A SciPy distribution as it would be typed."""
    if not hasattr(law, "dist"):
        return str(law)
    given = [*map(str, law.args), *(f"{name}={value}" for name, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(given)})"


def quantiles(law: Any, scores: Array, name: str) -> Array:
    """The law's values at normal scores, each from its nearer tail to keep the digits."""
    pair = ("ppf", "isf") if hasattr(law, "ppf") else ("icdf", "iccdf")
    values, tail, low = np.empty(len(scores)), special.ndtr(-np.abs(scores)), scores < 0
    try:
        for method, side in zip(pair, (low, ~low), strict=True):
            values[side] = getattr(law, method)(tail[side])
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name} is not the distribution of one input; give one of SciPy's with its "
            "parameters, such as scipy.stats.norm(10, 2)"
        ) from None
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} has quantiles that are not finite; check its parameters, "
            "and that its scale is positive"
        )
    return values
