import pytest

from excursion._core.names import find_column
from excursion.errors import InputError

NAMES = ["P1 - gap [mm]", "T (K)", "t (s)", "Débit mesuré", "y (Pa), Probe 1", "y (Pa), Probe 2"]


@pytest.mark.parametrize(
    ("spelling", "index"),
    [
        ("P1 - gap [mm]", 0),
        (" GAP", 0),
        ("p1", 0),
        ("gap (mm)", 0),
        ("P7 - gap", 0),
        ("T", 1),
        ("t", 2),
        ("debit_mesure", 3),
        ("y (pa), probe 2", 5),
    ],
)
def test_spellings(spelling, index):
    assert find_column(spelling, NAMES) == index


def test_exact_name_wins():
    assert find_column("y", ["y [m]", "Y", "y"]) == 2


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("gpa", "did you mean 'P1 - gap"),
        ("gap [m]", "Units are not converted"),
        ("P1 - width", "not among"),
        ("y", "fits several.*give the full name"),
        ("", "not a valid column name"),
        (3, "not a valid column name"),
    ],
)
def test_refusals(spelling, message):
    with pytest.raises(InputError, match=message):
        find_column(spelling, NAMES)
