"""Tell results from the codes that simulators write when they fail."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array

_NINES = re.compile(r"-99(?:\.9+)?|-?9{3,}(?:\.9+|\.25)?")
_INTEGER_LIMITS = (-(2**31), -(2**15), 2**15 - 1, 2**16 - 1, 2**31 - 1)
_HUGE = 1e30  # simulators write such numbers for infinity
_LEAST_CODE = 99  # in size

# An extreme output that does not look like a code is judged by its gap from the other values.
_LEAST_OTHERS = 4  # fewer have no spread to judge by
_WIDE_GAP = 20  # spreads: suspect if the value is also round or repeated
_VAST_GAP = 1e6  # spreads: suspect whatever the value
_LEAST_VARIED = 3  # distinct values: a column of large numbers is all "codes", but varies


def as_real(real: Any) -> list[float]:
    """The values that the caller vouches for, though they look like failure codes."""
    return as_array([*real] if isinstance(real, set | frozenset) else real, "real").ravel().tolist()


def spell(codes: Iterable[float]) -> str:
    """Codes as they would be typed, with every digit."""
    return ",".join(repr(code).removesuffix(".0") for code in codes)


def is_code(value: float) -> bool:
    """Whether `value` has the look of a failure code in any column."""
    if not _LEAST_CODE <= abs(value) < _HUGE:
        return abs(value) >= _HUGE
    # A code such as -999.9 has other digits once it has been stored in single precision.
    digits = str(np.float32(value)) if float(np.float32(value)) == value else ""
    typed = (f"{value:.15g}", digits)
    return value in _INTEGER_LIMITS or any(map(_NINES.fullmatch, typed))


def find_codes(values: Array, real: Collection[float], *, output: bool) -> list[float]:
    """Return the values that look like failure codes and stand apart from the others."""
    distinct, counts = np.unique(values, return_counts=True)
    shaped = np.array([is_code(value) for value in distinct], dtype=bool)
    codes = []
    for k, value in enumerate(distinct.tolist()):
        if value in real or not (shaped[k] or (output and k in (0, len(distinct) - 1))):
            continue
        rest = distinct[~shaped & (distinct != value)]
        if not len(rest):
            suspect = shaped[k] and len(distinct) < _LEAST_VARIED
        else:
            gap, spread = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
            repeated, lone_negative = counts[k] > 1, value < 0 <= rest[0]
            if shaped[k]:
                suspect = gap > spread or lone_negative or (output and repeated)
            else:
                round_ = value == float(f"{value:.0e}")
                suspect = len(rest) >= _LEAST_OTHERS and (
                    (value == -1 and lone_negative)
                    or (gap > _WIDE_GAP * spread and (repeated or round_))
                    or gap > _VAST_GAP * spread
                )
        if suspect:
            codes.append(value)
    return codes
