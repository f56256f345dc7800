"""Keep compiled kernels between runs. One that can't be kept or trusted is compiled again."""

import os
import stat
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

import llvmlite
from platformdirs import user_cache_path

from testbed.files import atomic

_MOST_FILES = 256  # of about 50 kB each; the least recently used go first
_MOST_BYTES = 2**24
_SUFFIX = ".kernel"
_DIGEST_BYTES = sha256().digest_size


def read(name: str) -> bytes | None:
    """The machine code that was stored under this name."""
    with suppress(OSError):
        if (path := _path(name)) and _is_ours(path.stat()):
            data = path.read_bytes()
            if data[:_DIGEST_BYTES] == _seal(path, code := data[_DIGEST_BYTES:]):
                with suppress(OSError):
                    path.touch()
                return code
    return None


def write(name: str, code: bytes) -> None:
    with suppress(OSError):
        if path := _path(name):
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with atomic(path) as scratch:
                scratch.touch(0o600)
                scratch.write_bytes(_seal(path, code) + code)
            kept = sorted(path.parent.glob(f"*{_SUFFIX}"), key=lambda it: it.stat().st_mtime)
            for old in kept[:-_MOST_FILES]:
                old.unlink()


def _path(name: str) -> Path | None:
    folder = os.environ.get("TESTBED_CACHE") or user_cache_path("nadir-testbed", appauthor=False)
    key = sha256(_writer() + name.encode()).hexdigest()
    return None if folder == "none" else Path(folder, key + _SUFFIX)


@cache
def _writer() -> bytes:
    """Any change to the code that writes a kernel makes the stored ones useless."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return sha256(
        b"".join([llvmlite.__version__.encode(), *map(Path.read_bytes, sources)])
    ).digest()


def _seal(path: Path, code: bytes) -> bytes:
    return sha256(path.name.encode() + code).digest()


def _is_ours(status: os.stat_result) -> bool:
    """It will be executed, so nobody else may have been able to write it."""
    is_private = not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )
    return is_private and stat.S_ISREG(status.st_mode) and status.st_size <= _MOST_BYTES
