"""The names, arguments and flags of every release still work."""

import argparse
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

import excursion as ex
from excursion.cli import _parser

SURFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/surface.json"))
}


def each(part):
    return [(release, key) for release, surface in SURFACES.items() for key in surface[part]]


def assert_callable_as_before(item, old):
    """Old parameters keep their names, order and positions, and new ones are optional."""
    now = inspect.signature(item).parameters
    assert [name for name in now if name in old] == old
    positional = [name for name, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional[: len(old)] == old[: len(positional)]
    assert all(p.default is not p.empty for name, p in now.items() if name not in old)


@pytest.mark.parametrize(("release", "path"), each("names"))
def test_a_documented_name_keeps_its_path_parameters_and_members(release, path):
    module, _, name = path.rpartition(".")
    item, old = getattr(import_module(module), name), SURFACES[release]["names"][path]
    if name in SURFACES[release]["top"]:
        assert getattr(ex, name) is item
    if old["parameters"]:
        assert_callable_as_before(item, old["parameters"])
    for parameter, default in old.get("defaults", {}).items():
        assert inspect.signature(item).parameters[parameter].default == default

    annotated = {
        name for base in getattr(item, "__mro__", ()) for name in inspect.get_annotations(base)
    }
    assert not old["members"].keys() - {*dir(item), *annotated}
    for member, parameters in old["members"].items():
        if parameters:
            assert_callable_as_before(getattr(item, member), parameters)


@pytest.mark.parametrize("release", SURFACES)
def test_the_top_level_names(release):
    assert set(SURFACES[release]["top"]) <= set(ex.__all__)
    assert all(callable(getattr(ex, name)) for name in ex.__all__)


@pytest.mark.parametrize(("release", "command"), each("flags"))
def test_the_flags_and_their_choices(release, command):
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    now, old = commands.choices[command]._option_string_actions, SURFACES[release]["flags"][command]
    assert set(old) <= set(now)
    for flag, choices in old.items() if isinstance(old, dict) else ():
        assert now[flag].choices is None or set(choices) <= set(now[flag].choices)
