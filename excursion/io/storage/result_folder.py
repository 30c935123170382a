"""The result folder: summary.json, points.csv, the pictures, the report and the saved model."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from excursion.analysis.result import Analysis
from excursion.errors import InputError
from excursion.io.csv_text import write_table
from excursion.io.staging import check_writable, staged
from excursion.io.storage.model_file import load, save
from excursion.io.storage.summary import FORMAT, as_json, summarise
from excursion.report.design_table import verdicts
from excursion.report.wording import plain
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
            "--force replaces it; move it, or choose another folder"
        )
    if not force:
        raise InputError(
            f"{folder} holds an earlier result; replace it with --force (force=True), or choose "
            "another folder"
        )


def _write_points(path: Path, result: Analysis) -> None:
    gamma = result.excursion_set
    designs = result.setting.space.decode(gamma.domain.points)
    limits = [plain(limit) for limit in gamma.limits] if len(gamma.limits) > 1 else []
    # Excel needs the byte-order mark to read other letters, and some scripts trip on it.
    words = "".join([*designs, *limits, *map(str, result.setting.space.variables)])
    with open(path, "w", encoding="utf-8" if words.isascii() else "utf-8-sig", newline="") as file:
        write_table(file.write, designs, verdicts(result))


def write_result(
    folder: Path, result: Analysis, force: bool, repeat: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Write every file or none, and return the summary. `repeat` is as for `summarise`."""
    from excursion.report import page  # loads Matplotlib

    check_target(folder, force)
    summary, pictures = summarise(result, repeat), page.pictures(result)
    with staged(folder, last=SUMMARY) as stage:
        _write_points(stage / "points.csv", result)
        for name, content in pictures.items():
            (stage / f"{name}.png").write_bytes(content)
        save(result.safe, stage / MODEL)
        html = page.render(result, summary, pictures)
        (stage / REPORT).write_bytes(html.encode(errors="replace"))
        (stage / SUMMARY).write_text(as_json(summary) + "\n")
        check_target(folder, force)  # again, since the work may have taken minutes
    return summary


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
        with suppress(KeyError, TypeError, InputError):
            several = summary["threshold"] is None
            asked = summary["statement" if several else "threshold"]
            if (
                {"output", "side", "alpha", "cautions"} <= summary.keys()
                and summary["alpha"] == estimate.alpha
                and asked
                == (gamma.condition.statement() if several else gamma.inequality.threshold)
                and len(summary["inputs"]) == gamma.domain.dim
                and summary["conservative"]["points"] == estimate.mask.sum()
            ):
                return estimate, summary
    raise InputError(
        f"{SUMMARY} and {MODEL} in {folder} are not of the same result; "
        "restore the folder from a copy, or make it again"
    )
