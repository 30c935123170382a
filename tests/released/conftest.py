import json
import shutil
from pathlib import Path

import pytest

from excursion.cli import main

collect_ignore_glob = ["*/solve.py"]  # simulators, which the search for doctests would run


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """Work in a copy of the folder that the test module names as `RELEASE`."""
    folder = Path(__file__).parent / request.module.RELEASE
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    return folder


@pytest.fixture
def stored(release):
    return lambda name: json.loads((release / name).read_text())


@pytest.fixture
def run(release, capsys):
    """The command."""

    def run(*words, status=0):
        assert main(words) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def assert_keys_kept():
    def check(old, new, where="the file"):
        """Every key is still there, with a value of the same type."""
        both_numbers = {type(old), type(new)} == {int, float}
        assert type(new) is type(old) or both_numbers, where
        if isinstance(old, dict):
            assert not old.keys() - new.keys(), where
            for key in old:
                check(old[key], new[key], key)
        elif isinstance(old, list):
            for pair in zip(old, new, strict=False):
                check(*pair, where)

    return check
