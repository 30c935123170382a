"""Numba's cache is a convenience: no state of the disk may stop a computation or change it."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

import excursion as ex
from excursion._core.parallel import awaits_cache
from excursion.cli import compiling
from excursion.orthant.estimators.union import sample_paths

SOURCE = "from excursion._core.parallel import compiled\n@compiled\ndef f(x):\n    return x + {}\n"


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


def test_a_function_awaits_its_cache_until_it_is_compiled_and_after_a_change(load):
    assert awaits_cache(first := load(1)) and first(1) == 2
    assert not awaits_cache(load()) and awaits_cache(load(100))
    assert not awaits_cache(numba.njit(lambda x: x))


@pytest.mark.slow
def test_a_second_process_compiles_what_an_estimate_then_uses(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "n_threads", lambda: 2)
    monkeypatch.setattr(compiling, "awaits_cache", lambda function: True)
    assert compiling.compile_ahead.__wrapped__().wait() == 0
    gp = ex.condition([0, 1], [0, 2], ex.Matern52(0.5))
    ex.ExcursionSet(gp, ex.grid([(0, 1)], 200), below=2).conservative(rng=0)
    (index,) = tmp_path.rglob("*sample_paths*.nbi")
    ((signature, *_),) = IndexDataCacheFile(
        index.parent, index.stem, sample_paths._cache._cache_file._source_stamp
    )._load_index()
    assert signature in sample_paths.signatures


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
