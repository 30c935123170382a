"""Marginal distributions of SciPy's: checked, named, and evaluated far into their tails."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion.errors import InputError

# SciPy's generic quantile inverts 1 - tail, and fails once that rounds to 1. Such a distribution is
# cut off at the first of these tails that works, which changes no probability by more than that.
_FALLBACK_TAILS = (1e-15, 1e-13, 1e-11, 1e-9)
_LEAST_TAIL = 1e-300
# Where SciPy has only a discrete family's pmf, it sums that, and far out exhausts the memory.
_SUMMED_VALUES = 2**20

# A quantile that SciPy finds by a search for each point is interpolated between these scores.
TABLE_SCORES = np.linspace(-8, 8, 129)
_NAMING_SCORES = np.array([-2.0, -0.5, 0.5, 2.0])


def is_distribution(value: Any) -> bool:
    """Whether `value` is one of SciPy's distributions, with the old interface or the new."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def _family(distribution: Any) -> Any:
    return getattr(distribution, "dist", distribution)


def is_discrete(distribution: Any) -> bool:
    bases = [base.__name__ for base in type(_family(distribution)).__mro__]
    return "rv_discrete" in bases or "DiscreteDistribution" in bases


def is_slow(distribution: Any) -> bool:
    """Whether it is continuous, and has no quantile function of its own."""
    quantile = getattr(type(_family(distribution)), "_ppf", None)
    searches = getattr(quantile, "__qualname__", "") in (
        "rv_continuous._ppf",
        "ksone_gen._ppf",
        "kstwo_gen._ppf",
    )
    return searches and not is_discrete(distribution)


def describe_distribution(distribution: Any) -> str:
    """Text that is the same for equal distributions: as it would be typed, or by its quantiles."""
    family = _family(distribution)
    if hasattr(distribution, "args") and type(family).__name__ == f"{family.name}_gen":
        positional = [str(value) for value in distribution.args]
        named = [f"{name}={value}" for name, value in distribution.kwds.items()]
        return f"{family.name}({', '.join(positional + named)})"
    if not hasattr(distribution, "ppf") and " at 0x" not in str(distribution):
        return str(distribution)
    values = quantiles(distribution, _NAMING_SCORES, "the distribution")
    return f"{type(family).__name__}(quantiles {', '.join(f'{value:.9g}' for value in values)})"


def _tail_quantiles(quantile: Any, tails: Array) -> Array:
    def attempt(tails: Array) -> Array:
        try:
            return np.array(quantile(tails), float).reshape(len(tails))
        except (ArithmeticError, RuntimeError, ValueError):
            if not (tails < _FALLBACK_TAILS[-1]).any():
                raise
            return np.full(len(tails), np.nan)

    values = attempt(np.maximum(tails, _LEAST_TAIL))
    for least in _FALLBACK_TAILS:
        failed = ~np.isfinite(values)
        if failed.any():
            values[failed] = attempt(np.maximum(tails[failed], least))
    return values


def _summed_reach(distribution: Any, name: str) -> float:
    """The least upper tail that can be asked of a distribution whose cdf is a sum; else 0."""
    cdf = getattr(type(_family(distribution)), "_cdf", None)
    if getattr(cdf, "__qualname__", "") != "rv_discrete._cdf":
        return 0.0
    low, high = distribution.support()
    if high - low < _SUMMED_VALUES:
        return 0.0
    beyond = float(distribution.sf(low + _SUMMED_VALUES))
    if beyond > _FALLBACK_TAILS[-1]:
        raise InputError(
            f"{name} has a tail too heavy for SciPy to sum; give a family with an upper end, such "
            "as zipfian for zipf"
        )
    return max(beyond, _FALLBACK_TAILS[1])


def quantiles(distribution: Any, scores: Array, name: str) -> Array:
    """F⁻¹(Φ(scores)), each from its nearer tail to keep the digits."""
    from_below, from_above = ("ppf", "isf") if hasattr(distribution, "ppf") else ("icdf", "iccdf")
    tails = special.ndtr(-np.abs(scores))
    is_low = scores < 0
    values = np.empty(len(scores))
    if hasattr(distribution, "args"):
        tails = np.where(is_low, tails, np.maximum(tails, _summed_reach(distribution, name)))
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for rows, method in ((is_low, from_below), (~is_low, from_above)):
                values[rows] = _tail_quantiles(getattr(distribution, method), tails[rows])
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
    # Far out, a search may stop anywhere. No quantile lies nearer the middle than a likelier one.
    for side, sign in ((is_low, -1), (~is_low, 1)):
        outward = np.flatnonzero(side)[np.argsort(-tails[side])]
        values[outward] = sign * np.maximum.accumulate(sign * values[outward])
    return values
