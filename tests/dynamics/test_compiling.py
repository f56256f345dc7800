import errno
import runpy
import subprocess
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

import testbed

SOURCE = """
from testbed.dynamics.compiling import cached_njit

@cached_njit(nogil=True)
def double(value):
    return 2 * value
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function as a new process would find it, with its cache in `tmp_path / "cache"`."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return lambda: runpy.run_path(str(tmp_path / "doubling.py"), run_name="__main__")["double"]


def works_with_one_warning(double, caplog):
    return (double(2), double(0.25), caplog.text.count("NUMBA_CACHE_DIR")) == (4, 0.5, 1)


def test_a_sound_cache_is_used(fresh, caplog):
    first, second = fresh(), fresh()
    assert first(2) == second(2) == 4
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)
    assert not caplog.records


def test_a_full_disk(fresh, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert works_with_one_warning(fresh(), caplog)
    assert "No space left" in caplog.text


def test_the_folder_goes_away_after_the_import(fresh, tmp_path, caplog):
    double = fresh()
    (tmp_path / "cache").rename(tmp_path / "moved")
    (tmp_path / "cache").touch()
    assert works_with_one_warning(double, caplog)


def test_an_index_that_was_cut_short(fresh, tmp_path, caplog):
    fresh()(2)
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert works_with_one_warning(fresh(), caplog)


def test_the_simulator_runs_where_no_folder_can_be_written(insecure_run):
    """Permissions don't stop root, so the test that numba makes of each folder is failed."""
    script = """
import sys, testbed
from numba.core.caching import _CacheLocator

def refuse(locator):
    raise PermissionError(locator.get_cache_path())

_CacheLocator.ensure_cache_path = refuse
print(testbed.simulate_event(testbed.export_event(sys.argv[1], 0, 0)).model_dump_json())
"""
    ran = subprocess.run(
        [sys.executable, "-c", script, insecure_run], capture_output=True, text=True, check=True
    )
    cached = testbed.simulate_event(testbed.export_event(insecure_run, 0, 0))
    assert ran.stdout.strip() == cached.model_dump_json()
    assert ran.stderr.count("NUMBA_CACHE_DIR") == 1
