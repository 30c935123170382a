"""What is written is what is recorded, and the solver's own syntax is left alone."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import excursion as ex
from excursion.execution.program.placeholders import Rounding, fill
from excursion.execution.program.template import Template


def rounded(text, variable):
    domain = ex.Study(ex.Problem({"x": variable}, "y <= 1"), size=2000).domain
    rounding = Rounding.of([text], domain.space, domain.points, shorten=True)
    return domain.points[:, 0], rounding(domain.points)[:, 0]


@pytest.mark.parametrize(
    "variable",
    ["normal(1.2e-5, 1e-6)", (-3e-105, -1e-105), (1e15, 9e15), (1000, 1000.001), (1e-4, 9e-4)],
)
def test_a_plain_number_is_short_and_is_the_one_recorded(variable):
    chosen, recorded = rounded("{x}", variable)
    written = [fill("{x}", {"x": value}) for value in recorded.tolist()]
    assert max(map(len, written)) <= 20
    assert np.array_equal(np.array(written, float), recorded)
    assert np.abs(recorded - chosen).max() < 1e-5 * np.ptp(chosen)


def test_every_place_gets_the_value_of_the_coarsest():
    text = "{x} {x:9.3f} {x:.8e}"
    for value in rounded(text, (1, 9))[1].tolist():
        assert {float(word) for word in fill(text, {"x": value}).split()} == {value}


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        ("{x:8.4f}", (500, 1515)),
        ("{x:8.4f}", (-100, 100)),
        ("{x:9.3e}", (-1, 1)),
        ("{x:2d}", ex.Integer(1, 100)),
        ("{x:5}", ["steel", "titanium"]),
        ("{x:10}", (0, 1)),
    ],
)
def test_a_field_that_would_overflow_is_refused(text, variable):
    with pytest.raises(ex.InputError, match="overflows"):
        rounded(text, variable)


def test_the_solvers_own_syntax_stays():
    text = "${t} $t {t} {t!} ${t:} ${t:.1f} {{t}} {t*2} {t:1.2f}"
    assert fill(text, {"t": 2.5}) == "${t} $t 2.5 {t} $2.5 $2.5 {2.5} {t*2} 2.50"


@pytest.mark.parametrize(
    "templates", [["case"], ["case/0/U", "case/constant"], ["case/0", "case/constant"]]
)
def test_a_tree_is_kept(tmp_path, monkeypatch, templates):
    monkeypatch.chdir(tmp_path)
    for name, text in {"0/U": "{u}", "constant/props": "{u}!", "constant/mesh": "\0{u}"}.items():
        Path("case", name).parent.mkdir(parents=True, exist_ok=True)
        Path("case", name).write_text(text)
    Path("case/constant/empty").mkdir()
    Path("case/constant/loop").symlink_to(tmp_path / "case/constant")
    deck = Template(templates, Path("case/study/runs"))
    folder = deck.prepare({"u": 3})
    files = [(folder / name).read_text() for name in ("0/U", "constant/props", "constant/mesh")]
    assert files == ["3", "3!", "\0{u}"] and (folder / "constant/empty").is_dir()
    assert deck.relocate("case/0/U") == "0/U"
    assert Template(templates, Path("case/study/runs")).digest == deck.digest
    assert b"pathlib" not in pickle.dumps(deck)  # a worker may be on another system
