"""The result folder: summary.json, points.csv, the pictures, the report and the saved model."""

import json
import os
from pathlib import Path
from typing import Any

from excursion.errors import InputError
from excursion.io.results.csv_text import write_table
from excursion.io.results.folder import check_writable, staged
from excursion.io.results.storage import load, save
from excursion.io.results.summary import FORMAT, Analysis, as_json
from excursion.sets.estimates import Estimate

SUMMARY, MODEL, REPORT = "summary.json", "model.npz", "report.html"
FILES = (SUMMARY, "points.csv", "sets.png", "check.png", REPORT, MODEL)


def _read_summary(folder: Path) -> dict[str, Any] | None:
    """The folder's summary, if it has one that this package wrote."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) and summary.get("format") == FORMAT else None


def check_target(folder: Path, force: bool) -> None:
    """Refuse to write over anything but an earlier result, and over that without `force`."""
    check_writable(folder)
    if not (taken := [name for name in FILES if os.path.lexists(folder / name)]):
        return
    ours = _read_summary(folder) is not None
    if foreign := [name for name in taken if not ours or (folder / name).is_dir()]:
        raise InputError(
            f"{folder / foreign[0]} exists and is not part of an earlier result, so not even "
            "--force replaces it; move it, or choose another --out"
        )
    if not force:
        raise InputError(
            f"{folder} holds an earlier result; pass --force to replace it, or choose another --out"
        )


def write_result(
    folder: Path,
    analysis: Analysis,
    summary: dict[str, Any],
    pictures: dict[str, bytes],
    force: bool,
) -> None:
    """Write every file or none. `pictures` holds the PNG files "sets" and "check"."""
    from excursion.io.results.report import render

    gamma = analysis.estimate.excursion_set
    columns = {
        "coverage": gamma.coverage,
        "conservative": analysis.estimate.mask,
        "vorobev": gamma.vorobev_expectation().mask,
        "outer": analysis.outer.mask,
    }
    names = analysis.runs.input_names
    # Excel needs the byte-order mark to read other letters, and some scripts trip on it.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    with staged(folder, last=SUMMARY) as stage:
        with open(stage / "points.csv", "w", encoding=encoding, newline="") as file:
            write_table(file.write, names, gamma.domain.points, columns)
        for name, content in pictures.items():
            (stage / f"{name}.png").write_bytes(content)
        save(analysis.estimate, stage / MODEL)
        (stage / REPORT).write_bytes(render(summary, pictures).encode(errors="replace"))
        (stage / SUMMARY).write_text(as_json(summary) + "\n")
        check_target(folder, force)  # again, since the work may have taken minutes


def read_result(folder: Path) -> tuple[Estimate, dict[str, Any]]:
    """The estimate and the summary of a result folder."""
    if (summary := _read_summary(folder)) is None:
        raise InputError(
            f"{folder} holds no readable {SUMMARY} of a result; "
            "give the folder that excursion estimate --out wrote"
        )
    estimate = load(folder / MODEL)
    if isinstance(estimate, Estimate):
        gamma = estimate.excursion_set
        try:
            found = (
                len(summary["inputs"]),
                summary["threshold"],
                summary["conservative"]["points"],
            )
            whole = {"output", "side", "alpha", "cautions"} <= summary.keys()
        except (KeyError, TypeError):
            whole = False
        if whole and found == (gamma.domain.dim, gamma.event.threshold, estimate.mask.sum()):
            return estimate, summary
    raise InputError(
        f"{SUMMARY} and {MODEL} in {folder} are not of the same result; "
        "restore the folder from a copy, or make it again"
    )
