"""Any table, in any layout that the manual claims, reads back equal or is refused."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from excursion.errors import InputError
from excursion.io.tables.points import read_points
from excursion.io.tables.runs import load_runs

NAMES = ["gap", "wall thickness", "Débit", "p [MPa]", "T (K)", "x_1", "a,b", "m", "E", "rate;2"]
LEVELS = ["steel", "cast iron", "Ti-6Al-4V", "brass, drawn", '1/2" pipe', "é"]
NUMBERS = st.one_of(
    st.floats(-1e6, 1e6),
    st.integers(-2000, 2000).map(float),
    st.integers(1, 9999).map(lambda k: k / 1000),
)
LAYOUTS = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ";", "\t", "|", " ", "xlsx"]),
        "decimal": st.sampled_from(".,"),
        "number": st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "fortran"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "extras": st.sets(
            st.sampled_from(["title", "comment", "labels", "blank", "again", "footer", "open"])
        ),
    }
)


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    count = draw(st.integers(1, 8))
    table = {name: draw(st.lists(NUMBERS, min_size=count, max_size=count)) for name in names}
    if draw(st.booleans()):
        levels = draw(st.lists(st.sampled_from(LEVELS), min_size=count, max_size=count))
        table = {"alloy": levels} | table
    return table


def written(table, separator, decimal, number, encoding, end, quoting, extras):
    def cell(value):
        if isinstance(value, str) or separator == "xlsx":
            return value
        text = f"{value:.17E}".replace("E", "D") if number == "fortran" else number.format(value)
        return text.replace(".", decimal)

    rows = [list(table), *([*map(cell, row)] for row in zip(*table.values(), strict=True))]
    if "labels" in extras:
        rows = [[f"r{k}" if k else "run", *row] for k, row in enumerate(rows)]
    if len(rows) > 2:
        rows[2:2] = [[]] * ("blank" in extras) + [rows[0]] * ("again" in extras)
    rows[:0] = [["Plate"]] * ("title" in extras) + [["#exported"]] * ("comment" in extras)
    rows += [["#end"]] * ("footer" in extras)
    if separator == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(content := io.BytesIO())
        return content.getvalue()
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    return text.getvalue().removesuffix(end * ("open" in extras)).encode(encoding)


@pytest.mark.filterwarnings("ignore::excursion.errors.ExcursionWarning")
def test_a_table_reads_back_equal_or_is_refused():
    outcomes = []

    @seed(0)
    @settings(max_examples=200, deadline=None, database=None)
    @given(tables(), LAYOUTS)
    def check(table, layout):
        data, (*inputs, output) = written(table, **layout), table
        choices = ["alloy"] * ("alloy" in table)

        def as_runs():
            runs = load_runs(io.BytesIO(data), [output], inputs, choices=choices)
            return {**runs.inputs, **runs.outputs}

        def as_points():
            return read_points(io.BytesIO(data), list(table), choices=choices).columns

        for read in (as_runs, as_points):
            try:
                found = read()
            except InputError:
                outcomes.append(False)
                continue
            outcomes.append(True)
            # A workbook holds sixteen digits.
            digits = 1e-15 * (layout["separator"] == "xlsx")
            for column, values in zip(found.values(), table.values(), strict=True):
                exact = column.dtype == object or not digits
                assert list(column) == (values if exact else pytest.approx(values, digits, 0))

    check()
    assert np.mean(outcomes) > 0.85  # a reader that refuses everything would pass the rest
