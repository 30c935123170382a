"""Turn what callers pass into checked float64 arrays, numbers and generators."""

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from excursion._core.masks import holds_mask, split_mask
from excursion.errors import InputError

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None


def as_array(values: Any, name: str, *, infinite: bool = False, copy: bool = True) -> Array:
    """Return `values` as float64, refusing masked values, NaN and, unless allowed, infinities."""
    masked: Any = None
    try:
        if hasattr(values, "detach"):  # a tensor, recognised without importing torch
            values = values.detach().cpu().numpy()
        if holds_mask(values):
            values, mask = split_mask(values)
            masked = np.array(mask, bool)
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        array = np.array(values, dtype=np.float64, order="C", copy=copy or None)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be real numbers in rows of equal length ({error})") from None
    is_bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if masked is not None:
        is_bad = is_bad | masked
    if is_bad.any():
        position = tuple(np.argwhere(is_bad)[0]) if array.ndim else ()
        index = f"[{', '.join(map(str, position))}]" if position else ""
        if masked is not None and masked[position]:
            fault = "masked"
        else:
            fault = "NaN" if np.isnan(array[position]) else "infinite"
        raise InputError(f"{name}{index} is {fault}; remove it or give a finite number")
    return array


def as_points(values: Any, name: str = "points", dim: int | None = None) -> Array:
    """Return an (n, dim) array. A flat list is one point if it fits `dim`, else 1-D points."""
    points = as_array(values, name)
    if points.ndim < 2:
        points = points.reshape((1, -1) if points.size == dim else (-1, 1))
    if points.ndim > 2 or points.shape[1] == 0 or dim not in (None, points.shape[1]):
        raise InputError(
            f"{name} has shape {np.shape(values)}; "
            f"give one row per point and one column per input, (n, {dim or 'dim'})"
        )
    return points


def as_number(value: Any, name: str) -> float:
    """Return one finite number."""
    array = as_array(value, name)
    if array.size != 1:
        raise InputError(f"{name} has shape {array.shape}; give a single number")
    return float(array.item())


def as_probability(value: Any, name: str = "alpha") -> float:
    """Return a number strictly between 0 and 1."""
    number = as_number(value, name)
    if not 0 < number < 1:
        raise InputError(
            f"{name} = {number:g} must lie strictly between 0 and 1; for 95 % give 0.95"
        )
    return number


def as_count(value: Any, name: str, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    number = as_number(value, name)
    if number != int(number) or number < least:
        raise InputError(f"{name} = {number:g} must be a whole number of at least {least}")
    return int(number)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} = {value!r} is not known; choose from {listed}")
    return value


def as_generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a seed, or the generator itself."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng = {rng!r} is not a valid seed; give a whole number from 0 up or a numpy Generator"
        ) from None


def frozen(array: Array) -> Array:
    """Make `array` read-only, so that a result cannot be changed through it."""
    array.setflags(write=False)
    return array
