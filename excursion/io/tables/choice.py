"""Choose the columns that are the inputs."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import special

from excursion._inputs import Array
from excursion.errors import InputError
from excursion.io.tables.cells import is_missing, is_number
from excursion.io.tables.gather import Records
from excursion.io.tables.roles import looks_like_choice
from excursion.problem.names import listing, split_name

_COUNTER = re.compile(
    r"(?:(?:run|case|eval|sample|sim|simulation|job|design|point|row|trial)[ _.-]?)?"
    r"(?:id|no\.?|nr\.?|num|number|index|idx|#|n°)?|name|dp|iter(?:ation)?|unnamed: \d+",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(
    r"status|converged|seed|timestamp|date|elapsed.*|(?:exit|return|error)[ _]?code"
    r"|(?:cpu|wall|run)[ _]?(?:time|clock).*",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"[$€£']?\s?[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?\s?(?:[%°$€£]|[^\W\d]|$)\D{0,8}")

_LEAST_TO_COUNT, _LEAST_TO_COMPARE = 5, 8  # rows: among fewer, a pattern is too often chance
_MOSTLY = 0.9  # of the steps are +1 in a count that restarts now and then
_IN_STEP = 0.98  # a rank correlation that no one input among several has with the output
_UNEXPLAINED, _CHANCE = 0.1, 1e-5  # of a column that follows from others; and by what luck at most
_SETTINGS = 0.2  # a column with fewer distinct values than this share of the rows is set, not found
_MOST_TERMS = 100  # of a quadratic; past that only a plane is tried


def named_inputs(
    runs: Records, inputs: str | Sequence[str], outputs: list[int], notices: list[str]
) -> list[int]:
    """Return the columns that the user named."""
    names = runs.table.columns
    if isinstance(inputs, str):
        inputs = [inputs] if inputs in names else [*filter(str.strip, inputs.split(","))]
    columns = [runs.table.find(name) for name in inputs] if isinstance(inputs, Iterable) else []
    if not columns:
        raise InputError(f"--inputs names no column; choose from {listing(names)}")
    for k in columns:
        if k in outputs or columns.count(k) > 1:
            raise InputError(f"{names[k]!r} is given twice; make it one input, or an output")
    if unused := [n for k, n in enumerate(names) if n and k not in outputs + columns]:
        notices.append(f"Left out {listing(unused)}: not among the inputs named.")
    return columns


def guess_inputs(
    runs: Records,
    names: list[str],
    outputs: dict[int, Array],
    apart: list[int],
    declared: list[int],
    notices: list[str],
) -> list[int]:
    """Return the columns that are plainly inputs, or are `declared` to be choices.

    All are places in `names`. The `outputs` and the columns set `apart` are never inputs.
    """
    rest = [k for k in range(len(runs.table.columns)) if k not in (*outputs, *apart)]
    choices = [
        k
        for k in rest
        if k in declared
        or (holds_text(runs.cells(k)) and looks_like_choice(names[k], runs.cells(k)))
    ]
    values = {k: runs.values(k) for k in rest if k not in choices}
    reasons = {k: _reason_to_skip(names[k], runs.cells(k), values[k]) for k in values}
    # A lone column of 1, 2, 3 is a sweep over an input.
    if sum(reason is None for reason in reasons.values()) > 1:
        reasons |= {k: "it numbers the runs" for k in values if _counts_up(values[k])}
    inputs = {k: values[k] for k, reason in reasons.items() if reason is None}
    if not inputs and not choices:
        raise InputError(
            f"{runs.table.name} has no varying numeric column besides "
            f"{listing([names[k] for k in outputs])}; add the inputs to it, or name them with "
            "--inputs"
        )
    _check_inputs(inputs, names, outputs)
    taken = sorted([*inputs, *choices])
    notices += [
        f"Left out column {names[k] or k + 1!r}: {reason}."
        for k, reason in reasons.items()
        if reason and (names[k] or any(runs.cells(k)))
    ]
    if twins := [names[k] for k in taken if names.count(names[k]) > 1]:
        raise InputError(f"{runs.table.name} has two columns {twins[0]!r}; rename one in the file")
    notices.append(
        f"Took {listing([names[k] for k in taken], len(taken))} for the inputs; "
        "to choose others, pass --inputs."
    )
    return taken


def holds_text(cells: list[str]) -> bool:
    """Whether most of a column's values are words."""
    present = [cell.strip() for cell in cells if not is_missing(cell)]
    # "5 mm" counts as a number here, so that it stops the reading instead of losing an input.
    numbers = sum(bool(is_number(cell) or _QUANTITY.fullmatch(cell)) for cell in present)
    return 2 * numbers < len(present)


def _reason_to_skip(name: str, cells: list[str], values: Array) -> str | None:
    """Return why a column is plainly no input, if it is none."""
    present = [cell.strip() for cell in cells if not is_missing(cell)]
    if cells and not present:
        return "it is empty"
    if holds_text(cells):
        return "it holds text"
    known = values[np.isfinite(values)]
    if _COUNTER.fullmatch(name) and (known == known.round()).all():
        return "it numbers the runs"
    if len(present) == len(known) > 1 and (known == known[0]).all():
        return f"it is always {present[0]}"
    if not cells and name == "interface":  # Dakota's, known by name before it holds any text
        return "it holds text"
    return None


def _counts_up(values: Array) -> bool:
    """Whether `values` are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _check_inputs(inputs: dict[int, Array], names: list[str], results: dict[int, Array]) -> None:
    """Ask for --inputs if any column of `inputs` may be something else."""
    kin = [k for k in inputs if any(_words(names[k]) & _words(names[j]) for j in results)]
    output = min(results)
    outputs, others = {}, {}
    for k, values in inputs.items():
        if not names[k]:
            raise InputError(f"column {k + 1} has no name; name it in the file, or pass --inputs")
        if k > output:
            outputs[k] = "comes after the output, as further outputs do"
        elif len(inputs) == 1:
            return
        elif k in kin and len(kin) < len(inputs):
            outputs[k] = "is named like the output"
        elif _BOOKKEEPING.fullmatch(split_name(names[k]).stem):
            others[k] = "looks like a record of the job"
        elif _may_count(values):
            others[k] = "may number the runs"
        elif any(_in_step(values, y) for y in results.values()):
            outputs[k] = "moves in step with the output, as another output would"
        elif _varied(values) and _follows(values, [v for j, v in inputs.items() if j < k]):
            outputs[k] = "follows from the columns before it, as another output would"
    if doubts := outputs | others:
        k, doubt = next(iter(doubts.items()))
        # Outputs stand together, so what follows a doubtful one is not suggested.
        sound = [j for j in inputs if j not in doubts]
        end = min((j for j in outputs if j > min(sound, default=0)), default=output)
        likely = ",".join(split_name(names[j]).stem for j in sound if j < end)
        example = f", such as --inputs {likely!r}"
        if not likely:
            example = f" with --inputs, among {listing([names[j] for j in inputs])}"
        raise InputError(f"column {names[k]!r} {doubt}; name the inputs{example}")


def _words(name: str) -> set[str]:
    stem = split_name(name).stem.casefold()
    return {*re.findall(r"[^\W\d_]{3,}", stem), re.sub(r"[\d_ ]+$", "", stem)}


def _may_count(values: Array) -> bool:
    """Whether `values` can be run numbers that were sorted, thinned or offset."""
    known = values[np.isfinite(values)]
    if len(known) < _LEAST_TO_COUNT or (known != known.round()).any():
        return False
    distinct = len(np.unique(known))
    restarts = np.mean(np.diff(known) == 1) > _MOSTLY
    return bool(restarts or (distinct == len(known) and np.ptp(known) < 2 * distinct))


def _varied(values: Array) -> bool:
    """Whether values seldom repeat, as an output's do. A few settings may follow from others."""
    return len(np.unique(values)) > _SETTINGS * len(values)


def _in_step(values: Array, y: Array) -> bool:
    both = np.isfinite(values) & np.isfinite(y)
    ranks = [np.searchsorted(np.sort(v[both]), v[both]) for v in (values, y)]
    if both.sum() < _LEAST_TO_COMPARE or not all(rank.any() for rank in ranks):
        return False
    return bool(abs(np.corrcoef(ranks[0], ranks[1])[0, 1]) > _IN_STEP)


def _follows(values: Array, before: list[Array]) -> bool:
    """Whether a quadratic in `before` predicts `values` better than any design would allow."""
    table = np.column_stack([*before, values])
    table = table[np.isfinite(table).all(axis=1)]
    if not before or len(table) < _LEAST_TO_COMPARE or not np.ptp(table, axis=0).all():
        return False
    table = (table - table.mean(axis=0)) / np.ptp(table, axis=0)
    x, target = np.column_stack([np.ones(len(table)), table[:, :-1]]), table[:, -1]
    first, second = np.triu_indices(x.shape[1])
    terms = x[:, first] * x[:, second] if len(first) <= min(len(x) / 2, _MOST_TERMS) else x
    coefficients, _, rank, _ = np.linalg.lstsq(terms, target)
    left = min(np.sum((target - terms @ coefficients) ** 2) / (target @ target), 1)
    spare = len(x) - rank
    # The second test is Fisher's: few runs can follow by chance.
    return bool(
        spare > 3
        and left < _UNEXPLAINED
        and special.betainc(spare / 2, (rank - 1) / 2, left) < _CHANCE
    )
