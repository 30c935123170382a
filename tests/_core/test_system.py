"""The Windows branches, with that system's calls simulated."""

import os
import platform
import subprocess
import sys
import tempfile
import threading
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

import excursion as ex
from excursion._core import system
from excursion.execution.program.launcher import Launcher
from excursion.execution.simulator import RunError
from excursion.io.staging import staged


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(system, "IS_WINDOWS", True)


@pytest.fixture
def started(windows, monkeypatch):
    """What `Popen` is called with. Every program is found as a batch file."""
    calls = []

    def popen(words, **options):
        calls.append((words, options))
        return SimpleNamespace(pid=0, returncode=0, wait=lambda _: 0)

    monkeypatch.setattr(subprocess, "Popen", popen)
    monkeypatch.setattr("shutil.which", lambda word: f"/solvers/{word}.BAT")
    return calls


def test_printed_commands_suit_cmd(windows):
    words = ["--limit", "stress <= 250", "C:\\my runs\\", 'say "x"', "a,b", "", "C:\\runs.csv"]
    line = system.join_command(words)
    assert line.startswith('--limit "stress <= 250" "C:\\my runs\\\\" "say ""x""" "a,b"')
    assert "'" not in line and system.split_command(line) == words


def test_a_solver_starts_by_its_full_path_in_a_group_of_its_own(started):
    Launcher().run(["abaqus", "1.5"], None, None)
    ((words, options),) = started
    assert words == [os.path.abspath("/solvers/abaqus.BAT"), "1.5"]
    assert options["creationflags"] == 0x200 and "start_new_session" not in options


def test_a_value_never_becomes_code_of_a_batch_file(started):
    with pytest.raises(RunError, match="batch file"):
        Launcher().run(["abaqus", "R&D"], None, None)
    assert not started


def test_waits_are_short_enough_for_ctrl_c(windows):
    waits = []

    def wait(seconds):
        waits.append(seconds)
        if len(waits) < 3:
            raise subprocess.TimeoutExpired("solve", seconds)
        return 7

    assert system.wait_for_process(SimpleNamespace(wait=wait), 3600) == 7
    system.wait_for_event(SimpleNamespace(wait=lambda seconds: waits.append(seconds) or True))
    assert len(waits) == 4 and max(waits) < 1


def test_a_time_out_still_ends_a_run(windows):
    with subprocess.Popen([sys.executable, "-Sc", "input()"], stdin=subprocess.PIPE) as process:
        with pytest.raises(subprocess.TimeoutExpired):
            system.wait_for_process(process, 0.3)
        process.kill()
    event = threading.Event()
    threading.Timer(0.3, event.set).start()
    system.wait_for_event(event)
    assert event.is_set()


def test_results_are_not_staged_in_a_private_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "mkdtemp", pytest.fail)
    with staged(tmp_path / "result") as folder:
        assert folder.parent.stat().st_mode == folder.stat().st_mode


def test_a_read_only_folder_is_refused_at_once(windows, tmp_path, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "mkdir", denied)
    with pytest.raises(ex.InputError, match="may not be written"), staged(tmp_path / "result"):
        pytest.fail("it was staged")


def test_the_c_library_is_told_without_opening_the_interpreter(monkeypatch):
    monkeypatch.setattr(platform, "libc_ver", pytest.fail)
    monkeypatch.delattr(os, "confstr", raising=False)
    assert not system.has_glibc()


def test_a_held_lock_is_reported_as_on_posix(windows, tmp_path, monkeypatch):
    def locking(*_):
        raise PermissionError

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=2, LK_UNLCK=0)
    monkeypatch.setattr(system, "import_module", {"msvcrt": msvcrt}.get)
    with (tmp_path / "j").open("wb") as file, pytest.raises(BlockingIOError):
        system.lock_file(file.fileno(), True)


@pytest.mark.parametrize(
    ("name", "machine", "has_torch"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("win32", "AMD64", True)],
)
def test_torch_is_required_only_where_it_has_a_wheel(name, machine, has_torch):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    where = {"sys_platform": name, "platform_machine": machine}
    requirements = map(Requirement, project["dependencies"])
    needed = {each.name for each in requirements if not each.marker or each.marker.evaluate(where)}
    assert ("torch" in needed) == ("gpytorch" in needed) == has_torch
