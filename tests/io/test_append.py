"""What `suggest` prints can be run as it stands, and never damages the file of runs."""

import contextlib
import csv
import io
from pathlib import Path

import numpy as np
import pytest

import excursion as ex
from excursion.cli import main
from excursion.cli.options import whole
from excursion.io.append import as_rows
from excursion.problem.runs import Layout
from excursion.problem.space import Space

pytestmark = [
    pytest.mark.filterwarnings("ignore::excursion.errors.ExcursionWarning"),
]

MESSY = Path(__file__).parents[2] / "cases" / "messy"
OPEN_ENDED = (MESSY / "no_final_newline.csv").read_text()


def suggest(path, *words):
    return main(["suggest", str(path), "--limit", "y <= 1", "--size", "1e2", *words])


def redirected(path, *words):
    with open(path, "a") as file, contextlib.redirect_stdout(file):
        return suggest(path, *words)


def test_bare_rows_start_on_a_new_line(capsys):
    assert suggest(MESSY / "no_final_newline.csv", "--no-header") == 0
    runs = ex.read_runs(io.StringIO(OPEN_ENDED + capsys.readouterr().out), "y")
    assert (len(runs), runs.y[-1], len(runs.crashed)) == (15, 1.5147, 1)


@pytest.mark.parametrize(
    ("encoding", "end", "words"),
    [
        ("utf-8", "\n", ["--no-header"]),
        ("utf-8-sig", "\r\n", []),
        ("utf-16", "\r\n", ["--no-header"]),
        ("cp1252", "\r", ["--append"]),
    ],
)
@pytest.mark.slow
def test_rows_are_added_as_the_file_is_written(tmp_path, encoding, end, words):
    lines = [f"{'trempé' if k else 'état'},{row}" for k, row in enumerate(OPEN_ENDED.split())]
    (path := tmp_path / "runs.csv").write_bytes(before := end.join(lines).encode(encoding))
    assert (suggest if "--append" in words else redirected)(path, "-n", "2", *words) == 0
    assert path.read_bytes().startswith(before)
    *old, first, second, rest = path.read_bytes().decode(encoding).split(end)
    assert (old, first[:7], second[:7], rest) == (lines, "trempé,", "trempé,", "")


def test_a_new_file_gets_its_header(tmp_path):
    path = tmp_path / "runs.csv"
    assert redirected(path, "--no-header", "-n", "3", "--bounds", "a=0:1") == 0
    header, *rows = path.read_text().splitlines()
    assert (header, len(rows)) == ("a,y", 3)


def test_a_file_that_more_rows_would_spoil_is_left_alone(tmp_path, capsys):
    (tmp_path / "total.csv").write_text(OPEN_ENDED + "\nEnd of report\n")
    np.savez(tmp_path / "runs.npz", x=[0.1, 0.5, 0.7], y=[0, 1, 3])
    for path in tmp_path.iterdir():
        before = path.read_bytes()
        assert redirected(path, "--no-header") == suggest(path, "--append") == 2
        assert path.read_bytes() == before
        assert "cannot be added" in capsys.readouterr().err


def test_a_row_can_be_run_as_it_stands(tmp_path, capsys):
    low, high = 0.3, 0.7
    rows = [
        f"r{k},{2 + k % 5},{('steel', 'brass')[k % 2]},-21,{gap},ok,{gap + k % 5 / 8}\n"
        for k, gap in enumerate(np.linspace(low, high, 12)[np.arange(12) * 7 % 12])
    ]
    (path := tmp_path / "runs.csv").write_text(
        "run,ribs,alloy,offset,gap,status,y\n" + "".join(rows)
    )
    assert suggest(path, "-n", "40", "--size", "60") == 0
    designs = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert {row["ribs"] for row in designs} <= set("23456")
    assert {row["alloy"] for row in designs} == {"steel", "brass"}
    assert {(row["offset"], row["status"], row["y"]) for row in designs} == {("-21", "", "")}
    assert all(low <= float(row["gap"]) <= high for row in designs)


def test_rounding_keeps_a_design_inside_its_bounds():
    ends = (0.1 + 0.2, 2 / 3)  # both leave the range when rounded to 15 digits
    rows = as_rows(
        [{"a": end} for end in ends], Space(("a",), (ex.Real(*ends),)), Layout(("a",)), False
    )
    assert tuple(map(float, rows.split())) == ends


def test_the_step_that_was_kept_is_printed(capsys):
    assert suggest(MESSY / "time_steps.csv", "--where", "step=3", "-n", "2e0") == 0
    assert [row.split(",")[2] for row in capsys.readouterr().out.split()] == ["step", "3", "3"]


@pytest.mark.parametrize("size", ["1.5", "-1", "1e-3", "10.000", "inf"])
def test_a_size_that_is_not_whole(size, capsys):
    assert suggest(MESSY / "no_final_newline.csv", "--size", size) == 2
    assert "not a whole number" in capsys.readouterr().err


def test_a_size_may_have_an_exponent():
    assert whole("1e3") == 1000
