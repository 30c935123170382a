"""Rows that have not been run yet. They are no crashes.

A blank output alone does not tell one from a crash, and taking a crash for pending could certify
it. So a row is pending only if it says so, or if `suggest --append` recorded that it added it. That
record is a hidden file beside the table, with one line for each design.
"""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion._core.names import words_of
from excursion.io.tables.detect.status import NOT_STARTED
from excursion.io.tables.records import Records

_PRINTED = 1e-6  # relative: a spreadsheet may save fewer digits


def _record_of(table: str | os.PathLike[str]) -> Path:
    path = Path(table).expanduser()
    return path.with_name(f".{path.name}.pending")


def _recorded(table: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The designs that were added, each with the number of its "batch"."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        entries = map(json.loads, _record_of(table).read_text("utf-8").splitlines())
        return [{"batch": int(each["batch"]), "design": dict(each["design"])} for each in entries]
    return []


def record_pending(table: Path, designs: Iterable[Mapping[str, Any]]) -> None:
    """Note that these designs were added to the table. Without the note they count as crashes."""
    batch = 1 + max((entry["batch"] for entry in _recorded(table)), default=0)
    with suppress(OSError), _record_of(table).open("a", encoding="utf-8") as file:
        file.writelines(json.dumps({"batch": batch, "design": design}) + "\n" for design in designs)


def _batches(runs: Records) -> Array:
    """For each row, the batch in which it was added, or 0."""
    names = runs.table.columns
    batches = np.zeros(len(runs.rows), int)
    entries = _recorded(runs.table.name) if runs.table.is_file else []
    values = [runs.values(k) for k in range(len(names))] if entries else []
    for entry in entries:
        matches = np.full(len(runs.rows), entry["design"].keys() <= set(names))
        for name, value in entry["design"].items():
            if name in names and isinstance(value, int | float):
                matches &= np.isclose(values[names.index(name)], value, _PRINTED, 0)
            elif name in names:
                matches &= [cell.lstrip("'") == value for cell in runs.cells(names.index(name))]
        batches[matches] = entry["batch"]
    return batches


def find_pending(
    runs: Records, results: Records, outputs: Sequence[int], status: Iterable[int]
) -> Array:
    """Which rows are still to be run. `outputs` and `status` are columns of `results`."""
    cells = np.array([results.cells(k) for k in outputs], object).reshape(len(outputs), -1)
    is_blank = (cells == "").all(axis=0)
    says_so = np.zeros(len(runs.rows), bool)
    for k in (*outputs, *status):
        says_so |= np.array(
            [bool(NOT_STARTED.fullmatch(words_of(c))) for c in results.cells(k)], bool
        )

    # Once a later batch has results, a blank in an earlier one is a run that gave none.
    batches = _batches(runs)
    latest_with_result = batches[~is_blank].max(initial=1)
    return np.asarray(says_so | (is_blank & (batches >= latest_with_result)))
