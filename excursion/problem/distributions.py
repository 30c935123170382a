"""Marginal distributions: read from text, checked, and evaluated far into their tails."""

import re
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.numbers import DISTRIBUTIONS, read_number
from excursion.errors import InputError


def _build(family: str, *values: float) -> Any:
    from scipy import stats  # slow to load, and most questions have no random input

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


def _check_parameters(family: str, given: dict[str, float], where: str, form: str) -> None:
    must_be_positive = ["sd", "shape", "scale"]
    if family == "lognormal":
        must_be_positive.append("mean")
    for name in must_be_positive:
        if given.get(name, 1) <= 0:
            raise InputError(f"{where} has {name} = {given[name]:g}; give a positive one")
    low = given.get("low", 0)
    high = given.get("high", 1)
    if low >= high or not low <= given.get("mode", low) <= high:
        raise InputError(f"{where} is out of order; write {form}")


def parse_distribution(text: str) -> Any:
    """The SciPy distribution written as, say, ``normal(10,2)``."""
    where = f"the distribution {text!r}"
    match = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
    if not match or match[1].lower() not in DISTRIBUTIONS:
        raise InputError(
            f"{where} is not known; write, in quotes, 'normal(mean,sd)' or another of "
            f"{', '.join(DISTRIBUTIONS)}"
        )
    family = match[1].lower()
    names = DISTRIBUTIONS[family]
    form = f"{family}({','.join(names)})"
    values = [read_number(part, where) for part in match[2].split(",")]
    if len(values) != len(names):
        raise InputError(f"{where} has {len(values)} numbers; write {form}")
    _check_parameters(family, dict(zip(names, values, strict=True)), where, form)
    return _build(family, *values)


def is_distribution(value: Any) -> bool:
    """Whether `value` is one of SciPy's distributions, with the old interface or the new."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def describe_distribution(distribution: Any) -> str:
    """A SciPy distribution as it would be typed."""
    if not hasattr(distribution, "dist"):
        return str(distribution)
    positional = [str(value) for value in distribution.args]
    named = [f"{name}={value}" for name, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join(positional + named)})"


def quantiles(distribution: Any, scores: Array, name: str) -> Array:
    """F⁻¹(Φ(scores)), each from its nearer tail to keep the digits."""
    from_below, from_above = ("ppf", "isf") if hasattr(distribution, "ppf") else ("icdf", "iccdf")
    tail = special.ndtr(-np.abs(scores))
    is_low = scores < 0
    values = np.empty(len(scores))
    try:
        values[is_low] = getattr(distribution, from_below)(tail[is_low])
        values[~is_low] = getattr(distribution, from_above)(tail[~is_low])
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
