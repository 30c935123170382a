"""Completing a problem's inputs from the runs: what was not declared is read off them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from excursion._inputs import Array
from excursion.errors import InputError
from excursion.problem.kinds import Kind, Range, Real
from excursion.problem.names import listing
from excursion.problem.space import Space


def settle(inputs: Mapping[str, Kind], seen: Mapping[str, Array]) -> Space:
    """Give every input a kind and a range; `seen` holds the values that show what is missing."""
    open_ended = [
        name
        for name, kind in inputs.items()
        if isinstance(kind, Range) and None in (kind.low, kind.high) and not len(seen[name])
    ]
    if open_ended:
        raise InputError(
            f"no run shows the range of {listing(open_ended)}; give it in the problem, "
            "or with --bounds"
        )
    kinds = []
    for name, kind in inputs.items():
        if isinstance(kind, Range):
            low = np.min(seen[name]) if kind.low is None else kind.low
            high = np.max(seen[name]) if kind.high is None else kind.high
            kind = Real(low, high) if type(kind) is Range else replace(kind, low=low, high=high)
        kinds.append(kind)
    return Space(tuple(inputs), tuple(kinds))
