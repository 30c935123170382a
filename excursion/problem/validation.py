"""The gate for runs that come as arrays: it does for them what the reader does for a file."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from excursion._core.arguments import Array, as_array
from excursion._core.labels import check_rows, labelled
from excursion._core.masks import holds_mask, split_mask
from excursion._core.names import listing
from excursion.errors import InputError, warn
from excursion.problem.failure_codes import as_real, find_codes, is_code, spell
from excursion.problem.space import Space, named_points


class ValidRuns(NamedTuple):
    """The runs that gave a result, and the names that they carried."""

    x: Array
    y: Array
    noise: Any
    space: Space | None
    name: str | None


def unmask(values: Any, name: str) -> tuple[Any, list[int]]:
    """An array or a table without its masks, and the rows in which they hid anything."""
    if isinstance(values, Mapping) or getattr(getattr(values, "dtype", None), "names", None):
        parts = {key: unmask(part, name) for key, part in (labelled(values, name) or {}).items()}
        hidden = {row for _, rows in parts.values() for row in rows}
        return {key: part for key, (part, _) in parts.items()}, sorted(hidden)
    if not holds_mask(values):
        return values, []
    try:
        data, mask = split_mask(values)
        places = np.argwhere(mask)
    except ValueError:
        raise InputError(f"{name} must be real numbers in rows of equal length") from None
    # A single masked value belongs to no row, and is left for `as_array` to refuse.
    return (data, np.unique(places[:, 0]).tolist()) if places.shape[1] else (values, [])


def refuse_codes(x: Array, y: Array, real: Collection[float], rows: Array) -> None:
    """Stop at a failure code in the runs, which are the caller's `rows`.

    An output that only stands apart, such as a lone -1, is often true, and gets a warning.
    """
    columns = {"y": y} | {f"column {k} of x": column for k, column in enumerate(x.T)}
    for name, values in columns.items():
        suspects = find_codes(values, real, output=name == "y")
        codes = [value for value in suspects if is_code(value)]
        if shown := codes or suspects:
            where = listing(rows[np.isin(values, shown)].tolist())
            message = (
                f"{name} is {spell(shown)} (row {where}), which looks like a failure code; mask "
                f"or remove these runs, or pass real=[{spell(shown)}] if the value is true"
            )
            if codes:
                raise InputError(message)
            warn(message)


def validate_xy(x: Any, y: Any, noise: Any, real: Any) -> ValidRuns:
    """Runs of one output as arrays: paired by label, without masked rows, free of failure codes."""
    name = getattr(y, "name", None)
    is_column = getattr(y, "ndim", 2) == 1 and not getattr(y.dtype, "names", None)
    if not is_column and (table := labelled(y, "y")):
        if len(table) > 1:
            raise _several_outputs(len(table))
        name, y = table.popitem()
    check_rows(x=x, y=y, noise=noise)
    (x, no_input), (y, no_result) = unmask(x, "x"), unmask(y, "y")
    noise, no_error = unmask(noise, "noise")
    (x, space), y = named_points(x, "x"), as_array(y, "y")
    if y.ndim == 2 and len(y) == len(x) and y.shape[1] > 1:
        raise _several_outputs(y.shape[1])
    y = y.reshape(-1) if y.shape in ((), (len(x), 1)) else y
    if y.shape != (len(x),) or not len(x):
        raise InputError(
            f"x has shape {x.shape} but y has shape {y.shape}; "
            "give at least one run, with a row of x and one value of y for each"
        )
    rows = np.arange(len(x))
    if lost := sorted({*no_input, *no_result, *no_error}):
        if not len(rows := np.setdiff1d(rows, lost)):
            raise InputError("every run has a masked value; give runs that have a result")
        if np.ndim(noise):
            if len(noise) != len(x):
                raise InputError(f"noise has {len(noise)} values; give one, or one for each run")
            noise = np.asarray(noise)[rows]
        warn(
            f"Left out {len(lost)} of {len(x)} runs (row {listing(lost)}) with a masked value; "
            "a crash may itself mark an unsafe region, which estimate allows for."
        )
    refuse_codes(x[rows], y[rows], set(as_real(real)), rows)
    return ValidRuns(x[rows], y[rows], noise, space, name if isinstance(name, str) else None)


def _several_outputs(count: int) -> InputError:
    return InputError(
        f"y has {count} columns, and a model is of one output; for several, give a "
        "Problem with their limits to estimate, or fit each and join their ExcursionSets with &"
    )
