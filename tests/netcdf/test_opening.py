import errno
import os
import pickle
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import testbed
from testbed import InputError
from testbed.netcdf import names, opening
from tests.importers.pypsa_files import NETWORK, as_netcdf

READERS = testbed.import_case, testbed.export_schedule


def with_a_heap_that_never_ends(path):
    """An object of index 0 and size 0 keeps HDF5's walk through its global heap in one place."""
    data = bytearray(path.read_bytes())
    first = data.index(b"GCOL") + 16
    data[first : first + 16] = bytes(16)
    path.write_bytes(data)
    return path


def with_a_count(path, count, kind):
    with netCDF4.Dataset(path, "w") as file:
        for name, size, own in (("buses_i", 1, str), ("snapshots", count, kind)):
            file.createDimension(name, size)
            file.createVariable(name, own, name, chunksizes=[1])
    return path


@pytest.mark.parametrize("read", READERS)
def test_a_file_that_stalls_the_library_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "PATIENCE_S", 0.5)
    with pytest.raises(InputError, match=r"network\.nc is .* damaged"):
        read(with_a_heap_that_never_ends(as_netcdf(tmp_path, NETWORK)), tmp_path / "out")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("count", "kind", "message"),
    [
        (2 * 10**9, "i8", "limit of 500 MB plus .* 'snapshots' has 2,000,000,000 values"),
        (6 * 10**6, str, "6,000,000 texts, above the limit"),
        (6 * 10**6, "i8", "6,000,000 entries of 'snapshots', above the limit"),
    ],
)
def test_a_small_file_of_huge_counts_is_refused(count, kind, message, tmp_path):
    with pytest.raises(InputError, match=message):
        testbed.import_case(with_a_count(tmp_path / "n.nc", count, kind), tmp_path / "out")


def test_only_a_file_from_outside_is_tried_and_only_once(secure_run, tmp_path, monkeypatch):
    trials, run = [], subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *a, **k: trials.append(a) or run(*a, **k))
    testbed.run_tables(secure_run)
    assert not trials
    copy = Path(shutil.copy(secure_run, tmp_path))
    testbed.run_tables(copy)
    testbed.run_tables(copy)
    assert len(trials) == 1
    copy.write_bytes(copy.read_bytes()[:-1000])
    with pytest.raises(InputError, match="damaged"):
        testbed.run_tables(copy)


def test_a_loaded_run_is_xarrays_and_can_be_sent(secure_run):
    with testbed.load_run(secure_run) as run:
        sent = pickle.loads(pickle.dumps(run))
    xr.testing.assert_identical(sent, xr.load_dataset(secure_run))


@pytest.mark.parametrize(("here", "name"), [("Plön", "run.nc"), (".", "run.nc"), ("Plön", "é.nc")])
def test_a_library_that_takes_only_ascii_paths(here, name, secure_run, tmp_path, monkeypatch):
    """As on Windows: by a relative path, or else through a copy."""
    given, usable_name = [], opening.usable_name

    def watched(*arguments, **options):
        with usable_name(*arguments, **options) as found:
            given.append(found)
            yield found

    for folder in ("Plön", "temporary"):
        (tmp_path / folder).mkdir()
    monkeypatch.chdir(tmp_path / here)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(names, "ASCII_ONLY", True)
    monkeypatch.setattr(opening, "usable_name", contextmanager(watched))
    testbed.run_campaign(secure_run, out := tmp_path / "Plön" / name, samples=3)
    with testbed.load_run(out) as run:
        assert run.nadir_hz.values.shape[0] == 3
    assert all(map(str.isascii, given))
    assert any("copy" in each for each in given) == ((here, name) != ("Plön", "run.nc"))
    assert ([*out.parent.iterdir()], [*(tmp_path / "temporary").iterdir()]) == ([out], [])


@pytest.mark.parametrize(
    "words", [RuntimeError("NetCDF: HDF error"), PermissionError(errno.EACCES, "Permission denied")]
)
def test_a_full_disk_is_named_whatever_the_library_calls_it(words, tmp_path, monkeypatch):
    def create(name, mode):
        words.filename = name
        raise words

    def sync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(netCDF4, "Dataset", create)
    monkeypatch.setattr(os, "fsync", sync)
    with (
        pytest.raises(OSError, match=r"r\.nc: the disk is full"),
        opening.writing(tmp_path / "r.nc"),
    ):
        pass
    assert not list(tmp_path.iterdir())
