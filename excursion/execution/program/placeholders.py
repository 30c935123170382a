"""The places of a design's values in a text: ``{name}``, or ``{name:8.3f}`` for a fixed field.

``${name}`` is the solver's own, as are all other braces. ``{name!}`` writes ``{name}`` itself, and
``${name:}`` writes a dollar sign and the value.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.problem.space import Space

_FORMAT = re.compile(r"[<>^]?[+ ]?#?(\d*)(?:\.(\d+))?[deEfgGs]?")  # Python's: width, precision
_STEPS = 500  # of an input's range that a format must tell apart
_DIGITS = 7  # of an input's range, in a plain place
_MAX_DIGITS = 13  # with a sign and an exponent that is 20 characters, which is all CalculiX reads


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    name = "|".join(map(re.escape, names))
    return re.compile(
        rf"(?P<dollar>\$(?=\{{(?:{name})\}}))?"
        rf"\{{(?P<name>{name})(?:(?P<escape>!)|:(?P<format>{_FORMAT.pattern}))?\}}"
    )


def formats_in(texts: Iterable[str], names: Sequence[str]) -> dict[str, set[str]]:
    """The inputs that have a place, each with its formats; that of a plain place is empty."""
    formats: dict[str, set[str]] = {}
    for text in texts:
        for place in _pattern(names).finditer(text):
            if not (place["dollar"] or place["escape"]):
                formats.setdefault(place["name"], set()).add(place["format"] or "")
    return formats


def _write(name: str, form: str, value: Any) -> str:
    place = f"{{{name}:{form}}}"
    try:
        text = format(value, form)
    except ValueError:
        raise InputError(f"{place} cannot write {value!r}; give another format") from None
    parts = _FORMAT.fullmatch(form)
    assert parts
    width, precision = (int(part or 0) for part in parts.groups())
    is_field = width > precision + 1  # {x:1.5f} could hold no number, and only sets the digits
    if is_field and len(text) > width:
        raise InputError(
            f"{place} would write {text}, which overflows its {width} characters; give it fewer "
            "decimals, or an exponent"
        )
    return text


def fill(text: str, design: Mapping[str, Any]) -> str:
    """Put each value in its places. One that does not fit its field raises."""

    def replace(place: re.Match[str]) -> str:
        name = place["name"]
        if place["dollar"]:
            return place[0]
        if place["escape"]:
            return f"{{{name}}}"
        return _write(name, place["format"] or "", design[name])

    return _pattern(design).sub(replace, text)


def _check_format(name: str, form: str, column: Array) -> None:
    values = sorted(set(column.tolist()), key=lambda value: (isinstance(value, str), value))
    written = [_write(name, form, value) for value in values]
    if any(isinstance(value, str) for value in values):
        return
    stride = max(len(values) // _STEPS, 1)
    values, written = values[::stride], written[::stride]
    errors = np.abs(np.array(written, float) - values)
    steps = np.gradient(values) if len(values) > 1 else np.abs(values)
    if (errors > steps * len(values) / _STEPS / 2).any():
        worst = int(np.argmax(errors - steps))
        raise InputError(
            f"{{{name}:{form}}} would write {values[worst]!r} as {written[worst].strip()}; give "
            "the format more digits"
        )


def _short_format(column: Array) -> str:
    """For a plain place. A range that is narrow for its size needs more digits."""
    lost = math.log10(abs(np.median(column)) / np.ptp(column) + 1)
    return f".{min(_DIGITS + round(lost), _MAX_DIGITS)}g"


@dataclass(frozen=True)
class Rounding:
    """Moves designs to the values that the solver will read, so that those are recorded."""

    formats: Mapping[int, Sequence[str]]  # by input

    @classmethod
    def of(cls, texts: Iterable[str], space: Space, points: Array, shorten: bool) -> "Rounding":
        """Refuses a format that is too coarse or too narrow for the domain's `points`."""
        columns = space.decode(points)
        formats = {}
        for name, given in formats_in(texts, space.names).items():
            k = space.names.index(name)
            forms = sorted(given - {""})
            for form in forms:
                _check_format(name, form, columns[name])
            if space.is_categorical[k]:
                continue
            varies = columns[name].dtype.kind == "f" and np.ptp(columns[name]) > 0
            if shorten and varies and "" in given:
                forms.insert(0, _short_format(columns[name]))
            formats[k] = [form for form in forms if not form.endswith("d")]
        return cls(formats)

    def __call__(self, points: Array) -> Array:
        points = points.copy()
        for k, forms in self.formats.items():
            for form in forms:  # the coarsest prevails, since a finer one writes its values exactly
                points[:, k] = [float(format(value, form)) for value in points[:, k].tolist()]
        return points
