"""Limits on outputs, read from text such as "40 <= frequency <= 60"."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion.errors import InputError
from excursion.problem.numbers import NUMBER, read_number

_SIGN = r"<=|>=|==|[<>≤≥]"
_SPELLED = {"≤": "<=", "≥": ">="}
_MIRRORED = str.maketrans("<>", "><")
# Anchored on the numbers at the ends, so that a name may hold any character.
_BEFORE = re.compile(rf"({NUMBER})\s*({_SIGN})")
_AFTER = re.compile(rf"({_SIGN})\s*({NUMBER}|true|false)$", re.IGNORECASE)
_NO_NAME = re.compile(r"[<>=!]=|[≤≥\n]|\s[<>]\s|[=!]$|^[^<]*<$|^[^<]*>$|[<>].*(\s(and|or)\s|[&|])")
_FLAGS = {"true": "1", "false": "0"}
_FORMS = "'stress <= 250', '40 <= frequency <= 60' or 'solved == 1'"


@dataclass(frozen=True)
class Inequality:
    """f ≤ threshold (sign 1) or f ≥ threshold (sign -1); if `strict`, without the equality."""

    threshold: float
    sign: int
    strict: bool = False
    binary: bool = (
        False  # it stands for f = threshold, or f ≠ threshold, on an output of two values
    )

    def complement(self) -> "Inequality":
        return Inequality(self.threshold, -self.sign, not self.strict, self.binary)

    def holds(self, values: Any) -> Any:
        gap = self.sign * (self.threshold - values)
        return gap > 0 if self.strict else gap >= 0

    def coded(self, values: Any) -> Any:
        """A flag's values as its model sees them: any other is one step past the threshold."""
        return np.where(values == self.threshold, self.threshold, self.threshold + self.sign)

    def __str__(self) -> str:
        signs = "=≠" if self.binary else "≤<" if self.sign > 0 else "≥>"
        return f"{signs[self.strict]} {self.threshold:.15g}"


@dataclass(frozen=True)
class Limit:
    """What one output must do: one event, or the two sides of a band, the lower first."""

    output: str
    inequalities: tuple[Inequality, ...]

    def __post_init__(self) -> None:
        if len(self.inequalities) == 2:
            low, high = self.inequalities
            if not (low.holds(high.threshold) and high.holds(low.threshold)):
                raise InputError(f"no value meets {self}; were the ends swapped?")

    def __str__(self) -> str:
        low, high = self.inequalities[0], self.inequalities[-1]
        start = f"{low.threshold:.15g} {'≤<'[low.strict]} " * (len(self.inequalities) == 2)
        return f"{start}{self.output} {high}"


def _events(sign: str, number: str, where: str) -> list[Inequality]:
    """The events of ``output SIGN number``."""
    value = read_number(_FLAGS.get(number.lower(), number), where)
    if sign == "==":
        return [Inequality(value, -1 if value > 0 else 1, binary=True)]
    return [Inequality(value, 1 if sign[0] == "<" else -1, strict=len(sign) == 1)]


def parse_limit(text: Any) -> Limit:
    """Read a limit. Nothing in it is run as code.

    Examples
    --------
    >>> print(parse_limit("60 >= f1 [Hz] > 40"))
    40 < f1 [Hz] ≤ 60
    """
    if isinstance(text, Limit):
        return text
    if not isinstance(text, str):
        raise InputError(f"the limit {text!r} is not text; write it as {_FORMS}")
    where, name, inequalities = f"the limit {text!r}", text.strip(), []
    if after := _AFTER.search(name):
        inequalities += _events(_SPELLED.get(after[1], after[1]), after[2], where)
        name = name[: after.start()]
    if (before := _BEFORE.match(name)) and name[before.end() :].strip():
        sign = _SPELLED.get(before[2], before[2]).translate(_MIRRORED)
        inequalities += _events(sign, before[1], where)
        name = name[before.end() :]
    name = name.strip()
    if not inequalities or not name or _NO_NAME.search(name):
        raise InputError(
            f"{where} is not one output compared with plain numbers; write it as {_FORMS}, "
            "and give each limit on its own"
        )
    if len({inequality.sign for inequality in inequalities}) < len(inequalities) or (
        inequalities[1:] and "==" in text
    ):
        raise InputError(f"{where} bounds one side twice; write a band as 'low <= {name} <= high'")
    return Limit(name, tuple(sorted(inequalities, key=lambda inequality: inequality.sign)))
