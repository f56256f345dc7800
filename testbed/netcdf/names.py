"""A name by which the netCDF library finds a file.

On Windows it misreads any that is not ASCII (netcdf4-python, issues 941 and 1482).
"""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

ASCII_ONLY = sys.platform == "win32"
_LONGEST_PATH = 32_768


def is_usable(name: str) -> bool:
    """Elsewhere, only bytes that are no text stand in the way."""
    return name.isascii() if ASCII_ONLY else not any("\ud800" <= each <= "\udfff" for each in name)


@contextmanager
def usable_name(path: Path, to_write: bool = False) -> Iterator[str]:
    """For a file that exists: a spelling of its path, or else the name of a temporary copy."""
    if name := _spelling(path):
        yield name
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(shutil.copyfile(path, Path(folder, "copy.nc")))
        if not (name := _spelling(copy)):
            raise OSError(
                f"the netCDF library takes only ASCII paths here, and neither {path.parent} nor "
                "the temporary folder has one. Set TMPDIR to a folder that has"
            )
        yield name
        if to_write:
            shutil.copyfile(copy, path)


def _spelling(path: Path) -> str | None:
    return next(filter(is_usable, _spellings(path.resolve())), None)


def _spellings(path: Path) -> Iterator[str]:
    """None of them can be taken for a URL, which the library would fetch."""
    yield str(path)
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(_LONGEST_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), short, len(short)):
            yield short.value
    with suppress(ValueError):  # it is on another drive
        yield os.path.join(os.curdir, os.path.relpath(path))  # noqa: PTH118  # Path drops the dot
