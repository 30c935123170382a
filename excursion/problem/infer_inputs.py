"""Completing a problem's inputs from the runs: what was not declared is read off them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.names import listing
from excursion.errors import InputError
from excursion.problem.distributions import quantiles
from excursion.problem.space import Space
from excursion.problem.variables import Choice, Integer, Random, Range, Real, Variable, label

# Whole numbers are taken for a count if they stay this small and are not all multiples of 5.
# Larger or rounder ones are more often round settings of a real input.
_LARGEST_COUNT, _ROUND = 30, 5
_LEAST_RUNS = 5  # fewer show nothing of an input's kind

# An input is logarithmic if it spans this factor, and its logarithms are this much more evenly
# spread than its values, in the largest gap between the two distribution functions.
_DECADES, _EVENER = 20, 0.15

# A law is logarithmic if these quantiles, as normal scores, span this factor and are nearer to
# even steps in logarithm.
_SCORES, _LAW_SPAN = np.array([-3.0, 0.0, 3.0]), 3


def _unevenness(values: Array) -> float:
    steps = (values - values[0]) / (values[-1] - values[0])
    return float(np.abs(steps - np.linspace(0, 1, len(values))).max())


def _looks_logarithmic(values: Array) -> bool:
    values = np.unique(values)
    if len(values) < 3 or values[0] <= 0 or values[-1] < _DECADES * values[0]:
        return False
    return _unevenness(np.log(values)) + _EVENER < _unevenness(values)


def _guess(name: str, kind: Range, seen: Array, judged: Array, notices: list[str]) -> Range:
    """The kind of a numeric input, from the values `seen` in the runs."""
    low, high = kind.bounds
    every = np.concatenate([seen, judged, kind.bounds])
    if len(seen) < _LEAST_RUNS or low == high:
        return Real(low, high)
    if not (every % 1).any():
        if np.abs(every).max() <= _LARGEST_COUNT and (seen % _ROUND).any():
            notices.append(
                f"Took {name!r} for a count, judged at whole values only; if it can lie between "
                "them, declare it real (--kind NAME=real)."
            )
            return Integer(low, high)
        notices.append(
            f"Took {name!r} for a real number, though every run has a whole one; if it is a count, "
            "declare it an integer (--kind NAME=integer)."
        )
    if log := every.min() > 0 and _looks_logarithmic(seen):
        notices.append(
            f"Took {name!r} on a logarithmic scale, as its runs are spread; for a linear one, "
            "declare it real (--kind NAME=real)."
        )
    return Real(low, high, log=bool(log))


def _choice(name: str, kind: Variable, seen: Array, judged: Array, notices: list[str]) -> Choice:
    met, asked = ({label(v): v for v in dict.fromkeys(c.tolist())} for c in (seen, judged))
    if not isinstance(kind, Choice):
        if kind != Range():
            raise InputError(f"{name!r} holds text, and is declared a number; make it a Choice")
        notices.append(f"Took {name!r} for a choice among {listing(sorted(met or asked))}.")
    levels = getattr(kind, "levels", ()) or [v for _, v in sorted((asked or met).items())]
    if not levels:
        raise InputError(f"no run shows the levels of {name!r}; list them")
    labels = [label(level) for level in levels]
    if met and (unused := [text for text in labels if text not in met]):
        notices.append(f"No run has {name!r} at {listing(unused)}, so no such design is certified.")
    others = [v for text, v in sorted((asked | met).items()) if text not in labels]
    return Choice(levels, others=others)


def _law(kind: Random, seen: Array) -> Random:
    low, middle, high = values = quantiles(kind.law, _SCORES, "the law")
    if quantiles(kind.law, special.ndtri([1e-30]), "the law") < 0 or low <= 0 or (seen <= 0).any():
        return kind
    skews = (
        [abs(np.log(np.divide(*np.diff(v)))) for v in (np.log(values), values)]
        if low < middle < high
        else [0, 0]
    )
    return replace(kind, log=bool(high > _LAW_SPAN * low and skews[0] < skews[1]))


def infer_inputs(
    inputs: Mapping[str, Variable],
    rules: Sequence[str],
    runs: Mapping[str, Array],
    shown: Mapping[str, Array],
) -> tuple[Space, list[str]]:
    """Give every input a kind, from the `runs`, and a range, from the values `shown`.

    Returns also the sentences that say what was taken.
    """
    kinds: list[Variable] = []
    notices: list[str] = []
    for name, kind in inputs.items():
        seen, judged = runs[name], shown[name]
        if isinstance(kind, Choice) or any(len(c) and c.dtype == object for c in (seen, judged)):
            kinds.append(_choice(name, kind, seen, judged, notices))
            continue
        if isinstance(kind, Random):
            kinds.append(_law(kind, seen))
            continue
        if None in (kind.low, kind.high) and not len(judged):
            raise InputError(
                f"no run shows the range of {name!r}; give it in the problem, or with --bounds"
            )
        if isinstance(kind, Integer) and (odd := [v for v in (*seen, *judged) if v % 1]):
            raise InputError(
                f"{name!r} is an integer, and is {odd[0]:g} in one row; correct either"
            )
        if getattr(kind, "log", False) and np.min([*seen, *judged], initial=1) <= 0:
            raise InputError(
                f"{name!r} is logarithmic, and is not positive in every row; correct either"
            )
        low = np.min(judged) if kind.low is None else kind.low
        kind = replace(kind, low=low, high=np.max(judged) if kind.high is None else kind.high)
        kinds.append(_guess(name, kind, seen, judged, notices) if type(kind) is Range else kind)
    return Space(tuple(inputs), tuple(kinds), tuple(rules)), notices
