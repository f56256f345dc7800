"""A folder appears whole or not at all."""

import errno
import os
from itertools import count
from pathlib import Path

import pytest

import testbed
from testbed.files import bundled, write_files
from testbed.surrogate.store import load_surrogate, save_surrogate

WRITERS = {
    "init": lambda run, out: testbed.init_case(out),
    "export": testbed.export_schedule,
    "tables": lambda run, out: testbed.analyze_run(run, csv=out, remedies=False),
    "model": lambda run, out: save_surrogate(
        load_surrogate(bundled("models") / "two-region.onnx"), out / "m.onnx"
    ),
}


def held(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def fail_once(patch, owner, name, error, at):
    real, calls = getattr(owner, name), count(1)

    def failing(*arguments):
        if next(calls) == at:
            raise error
        return real(*arguments)

    patch.setattr(owner, name, failing)


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_full_disk_is_named_and_leaves_nothing(write, insecure_run, tmp_path, monkeypatch):
    real, synced = os.fsync, []

    def sync(descriptor):
        if any(tmp_path.iterdir()):  # and not the case that is read back elsewhere
            synced.append(descriptor)
        if len(synced) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(OSError, match=r"^cannot write .*out: the disk is full") as failure:
            write(insecure_run, tmp_path / "out")
    assert (failure.value.errno, held(tmp_path)) == (errno.ENOSPC, {})
    write(insecure_run, tmp_path / "out")
    assert len(held(tmp_path / "out")) > 1


@pytest.mark.quick
@pytest.mark.parametrize("move", range(1, 6))
def test_an_interrupt_leaves_the_old_files(move, tmp_path, monkeypatch):
    write_files(tmp_path, old := {"a": b"old", "b": b"old", "mine": b"kept"})
    new = dict.fromkeys("abc", b"new")
    fail_once(monkeypatch, Path, "replace", KeyboardInterrupt, move)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, new)
    assert held(tmp_path) == old
    write_files(tmp_path, new)
    assert held(tmp_path) == old | new


def test_a_file_in_a_folders_place_is_refused(secure_run, tmp_path):
    (tmp_path / "taken").touch()
    for out in ("taken", "taken/inner"):
        with pytest.raises(testbed.InputError, match="taken is a file"):
            testbed.export_schedule(secure_run, tmp_path / out)
