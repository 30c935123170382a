"""Numba's cache is a convenience: no state of the disk may stop a computation or change it."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from excursion._parallel import compiled\n@compiled\ndef f(x):\n    return x + {}\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "module.py"

    def load(term=None):
        if term is not None:
            path.write_text(SOURCE.format(term))
        return runpy.run_path(str(path), run_name="builtins")["f"]

    return load


def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_the_cache_is_used(load):
    assert load(1)(1) == 2
    assert (again := load())(1) == 2 and again.stats.cache_hits


def test_a_full_disk_runs_uncached(load, monkeypatch):
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert load(1)(1) == 2


def test_a_disk_that_fills_midway_does_not_revive_older_code(load, monkeypatch):
    assert load(1)(1) == 2
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert load(100)(1) == 101
    assert load()(1) == 101


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_passed_over(load, tmp_path, pattern):
    assert load(1)(1) == 2
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(b"")
    assert load()(1) == 2
