"""An output is read beyond doubt, or the study asks."""

import math
from pathlib import Path

import pytest

import excursion as ex
from excursion.execution.program.command import Command, TemplateCommand
from excursion.execution.program.locations import Location
from excursion.execution.program.output_reader import OutputReader
from excursion.execution.program.template import Template
from excursion.execution.simulator import RunError


@pytest.fixture
def read(tmp_path):
    """The outputs of a run that left this text in its folder."""

    def run(text, outputs=("y",), *locations, results=(), file="out.txt"):
        (tmp_path / "deck").write_text("{a}")
        (tmp_path / "run").mkdir(exist_ok=True)
        (tmp_path / "run" / file).write_bytes(text if isinstance(text, bytes) else text.encode())
        reader = OutputReader(["a"], outputs, [Location.parse(each) for each in locations])
        deck = Template([tmp_path / "deck"], Path("unused"))
        found = TemplateCommand(["solve"], reader, None, deck, results).read(
            tmp_path / "run", {"a": 1}
        )
        return {name: each.mention.value for name, each in found.items()}

    return run


def printed(text, outputs=("y",), order=None):
    command = Command(["solve"], OutputReader(["a"], outputs), None)
    command.order = order or outputs
    return {name: each.mention.value for name, each in command._read_printed(text).items()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("y     =  7.36e-01 at=  5.49e+02", 0.736),
        ("gain=3 y=-1.5D+2, at=4", -150),
        ("# Result: Y [dB]: 2", 2),
        ("y = 1\ny = 2\nallowed y = 3\nsy = 4\ny2 = 5", 2),
        ("y = true", 1),
        ("iter 9: y = 1 MPa\niter 10: y = 2 MPa", 2),
        ("y = 9 after one step\nY = 2 MPa", 2),
        ("y (max) = 3\ny (top) = 3", 3),
        ("y:\n  y = 3", 3),
        ('{"gain": 1,\n "y": 0.5,"at": 2}', 0.5),
        ('{"y": 300, "error": {"y": 0.01}}', 300),
        ('solving\n{\n"y": 300,\n"mesh": {\n"y": 0.01\n}\n}\ndone', 300),
        ('{"results": {"y": 300}, "tolerance": {"y": 1}}', 300),
        ('{"y": 1}\n{"y": 2}', 2),
        ('[{"y": 1}, {"y": 2}]', 2),
        ("y = 2.5 E+03", 2500),
        ("y = −2.5 D-01 MPa", -0.25),
        ("y = 0.1234-100", 0.1234e-100),
        ("y = 300\n# y = 0", 300),
        ("y = 300  # y = 0", 300),
        ("y = 300\n# default: y = 0", 300),
        ("y: MAX(v(out))=3.3 FROM 0 TO 1", 3.3),
        ("mass,y\n1,2", 2),
        ('"y [MPa]";"mass"\r\n1,5;2\r\n', 1.5),
        ("# time  y (Pa)\n0 1\n1 2\n\ndone", 2),
        ("y = 3.3 µm".encode("utf-16"), 3.3),
        ("y = 3.3\r\n".encode("utf-16-le"), 3.3),
        ("y = 3.3 °C".encode("cp1252"), 3.3),
        ("y = 1\ny = failed", math.nan),
        ("y = 1 MPa\ny =", math.nan),
        ("y = 1,5", math.nan),
        ("y = 1.5k", math.nan),
        ("y = ******", math.nan),
        ('{"y": null}', math.nan),
        ('{"y": [1, 2]}', math.nan),
    ],
)
def test_a_named_value_is_read_or_is_no_number(read, text, value):
    assert read(text)["y"] == pytest.approx(value, nan_ok=True, abs=0)


@pytest.mark.parametrize("text", ["\0y = 1", "# y = 0", '{"error": {"y": 0.01}}', "max y = 3"])
def test_a_run_that_does_not_give_it_has_failed(read, text):
    with pytest.raises(RunError, match="no line gives") as caught:
        read(text)
    assert caught.value.remedy is None


@pytest.mark.parametrize(
    "text",
    [
        "y (max) = 300\ny (min) = 10",
        "y (max) = 300, y (min) = 10",
        "y (max) = 300 y (min) = 10",
        "y(1) = 300\ny(2) = 10",
        "max: y = 300\nmin: y = 10",
        "y = 300 (max)\ny = 10 (min)",
        "y = 300 MPa\ny = 10 ksi",
        "y: 300\nerror:\n  y: 10",
        "{'y': 300, 'error': {'y': 10}}",
        '{"top": {"y": 300}, "root": {"y": 10}}',
        "y [max],y [min]\n300,10",
        "y = 300 10",
        "y = 300 x 10^3",
        "y: v(out)=300 AT 10",
    ],
)
def test_lines_that_disagree_are_shown_with_the_way_to_choose(read, text):
    with pytest.raises(RunError, match=r"300.*10") as caught:
        read(text)
    assert "--read 'y=FILE:re:PATTERN'" in caught.value.remedy


@pytest.mark.parametrize(
    ("text", "how", "value"),
    [
        ("y (max) = 300\ny (min) = 10", r":re:\(max\) = (\S+)", 300),
        (" u:\n\n 7  1.0D-01 2.0\n u:\n\n 7  3.0D-01 2.0", r":re:u:\s+7\s+(\S+)", 0.3),
        ('{"top": [{"s": 1}, {"s": 300}]}', ":json:top[1].s", 300),
        ('log\n{"error": {"y": 300}}', ":json:$.error.y", 300),
        ("a,S11\n1,2\n3,300", ":column:S11", 300),
        ("time u\n1 2\n3 300\n----\n", ":column:2", 300),
        ("y = 300", "", 300),
    ],
)
def test_a_location_says_where_it_is(read, text, how, value):
    assert read(text, ["y"], f"y=out.txt{how}")["y"] == value


@pytest.mark.parametrize(
    "text", ["y", "y=f:xpath:a", "y=f:re:(", r"y=f:re:\d+", "y=../f:json:a", "y=/tmp/f"]
)
def test_a_faulty_location_is_refused(text):
    with pytest.raises(ex.InputError):
        Location.parse(text)


def test_columns_are_taken_by_name_and_never_swapped(read):
    by_name = {"y": 2, "mass": 1}
    assert read("mass,y\n1,2", ["y", "mass"], results=["out.txt"]) == by_name
    assert printed("mass,y\n1,2\n", ["y", "mass"]) == by_name
    assert printed("1 2\n", ["y"], order=["mass", "y"]) == by_name
    with pytest.raises(RunError, match="columns headed"):
        read("m,s\n1,2", ["y", "mass"], results=["out.txt"])


def test_outputs_without_a_limit_are_kept_if_they_are_beyond_doubt(read):
    text = "a = 1\ny = 2\nmass = 3 kg\nu (max) = 4\nu (min) = 5"
    assert read(text) == {"y": 2, "mass": 3}
    assert read("v(in) = 1\nv(out) = 2", ["v(out)"]) == {"v(out)": 2}


def test_a_program_without_a_deck_ends_with_its_result():
    assert printed("guess: y = 9\ny=1 mass=2\n# y = 0\n") == {"y": 1, "mass": 2}
    assert printed("Max_Stress=3", ["max stress [MPa]"]) == {"max stress [MPa]": 3}
    assert printed("y = 9\n2.5 E+03") == {"y": 2500}
    assert printed("y = 1\nmass = 2", ["y", "mass"]) == {"y": 1, "mass": 2}
    assert printed('{\n"y": 1,\n"error": {"y": 2}\n}')["y"] == 1
    with pytest.raises(RunError, match="and as"):
        printed("y (max) = 300\ny (min) = 10")
    with pytest.raises(RunError, match="last line"):
        printed("y = 9 after one step\ndiverged")
