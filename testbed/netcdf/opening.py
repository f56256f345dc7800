"""Open netCDF files. Every use of an open one must hold `LOCK`.

So threads take turns at each read or write. A file that this process wrote needs no trial.
"""

import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import netCDF4

from testbed.exceptions import InputError
from testbed.files import atomic
from testbed.netcdf.names import is_usable, usable_name

# One for all files, since the library's tables are the whole process's.
LOCK = threading.RLock()

PATIENCE_S = 5.0  # for each step of a trial, which takes a sound file some milliseconds
_TRIAL = Path(__file__).with_name("trial.py")
_TEST_WRITE_BYTES = 2**20
_TRIED_TOGETHER = 50  # their names fit in any system's command line

_sound: set[tuple[int, ...]] = set()  # the files that this process wrote or tried
_handles: dict[tuple[int, ...], netCDF4.Dataset] = {}
_readers = Counter[tuple[int, ...]]()


def open_shared(name: str) -> netCDF4.Dataset:
    """All readers of a file share one handle.

    With two handles on a file that holds texts, the library can crash once one of them is closed.
    """
    with LOCK:
        _readers[identity := _identity(Path(name))] += 1  # first, since a collection may close it
        try:
            if identity not in _handles:
                _handles[identity] = netCDF4.Dataset(name)
        except BaseException:
            del _readers[identity]
            raise
        return _handles[identity]


def close_shared(file: netCDF4.Dataset) -> None:
    """For one of its readers. The last one closes the file."""
    with LOCK:
        identity = next(key for key, each in _handles.copy().items() if each is file)
        _readers[identity] -= 1
        if not _readers[identity]:
            del _readers[identity]
            _handles.pop(identity).close()


@contextmanager
def reading(path: Path, kind: str) -> Iterator[netCDF4.Dataset]:
    """A file from outside is first read on trial. `kind` is what a refusal says that it is not."""
    with usable_name(path) as name:
        if (identity := _identity(path)) not in _sound:
            if cause := _refusal(name):
                raise InputError(f"{path} is {kind}, or is damaged ({cause})")
            _sound.add(identity)
        file = open_shared(name)
        try:
            yield file
        finally:
            close_shared(file)


@contextmanager
def writing(out: Path, scratch_folder: Path | None = None) -> Iterator[netCDF4.Dataset]:
    """A new file, which replaces `out` only once the block has succeeded."""
    with atomic(out, scratch_folder) as scratch:
        scratch.touch()
        with usable_name(scratch, to_write=True) as name, _with_its_cause(Path(name), out):
            with LOCK:
                file = netCDF4.Dataset(name, "w")
            try:
                yield file
            except BaseException:
                with LOCK, suppress(RuntimeError):  # which would hide the first error
                    file.close()
                raise
            with LOCK:
                file.close()
        _sound.add(_identity(scratch))


def store(out: Path, data: bytes) -> None:
    """A file that this package has just written on a worker, and so needs no trial."""
    with atomic(out) as scratch:
        scratch.write_bytes(data)
        _sound.add(_identity(scratch))


def try_together(paths: Sequence[Path]) -> None:
    """Spare a folder's files a process each. Any that fails is tried again when it is read."""
    new = [path for path in paths if is_usable(str(path)) and path.is_file()]
    new = [path for path in new if _identity(path) not in _sound]
    for first in range(0, len(new), _TRIED_TOGETHER):
        some = new[first : first + _TRIED_TOGETHER]
        identities = list(map(_identity, some))
        if not _refusal(*map(str, some)):
            _sound.update(identities)


@contextmanager
def _with_its_cause(written: Path, out: Path) -> Iterator[None]:
    """The library calls a full disk "Permission denied" or "HDF error". So ask the system."""
    try:
        yield
    except (RuntimeError, OSError) as error:
        if "NetCDF" not in str(error) and written.name not in str(error):
            raise
        with written.open("ab", buffering=0) as file:
            try:
                for _ in range(2):  # the first may be cut short without an error
                    file.write(bytes(_TEST_WRITE_BYTES))
                os.fsync(file.fileno())
            finally:
                file.truncate(0)  # the library may keep it open, and so keep its space
        raise OSError(f"cannot write {out} ({getattr(error, 'strerror', error)})") from None


def _identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def _refusal(*names: str) -> str:
    """Empty if the files are sound. An interrupt ends the trial too."""
    # With -P and this path, the trial imports the very library that this process does.
    search_path = os.pathsep.join(map(os.path.abspath, sys.path))
    trial = subprocess.run(
        [sys.executable, "-P", _TRIAL, str(PATIENCE_S), *names],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env={**os.environ, "PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
    )
    if trial.stdout or not trial.returncode:
        return trial.stdout.decode(errors="replace")
    if b"Timeout" in trial.stderr:
        return f"the netCDF library got no further in {PATIENCE_S:g} s"
    if b"Traceback" in trial.stderr:  # it catches all that the file can cause
        last = trial.stderr.decode(errors="replace").splitlines()[-1]
        raise OSError(f"cannot start {sys.executable} to check a netCDF file: {last}")
    return "it crashes the netCDF library"
