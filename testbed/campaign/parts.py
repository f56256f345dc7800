"""Finished batches on disk, so that a campaign that was cut short can go on."""

import json
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from testbed.exceptions import InputError
from testbed.files import atomic, write_text
from testbed.logs import logger
from testbed.replay.results import Values

log = logger(__name__)


_MANIFEST, _LOCK = "campaign.json", "lock"
_PART = re.compile(r"(\d+)-(\d+)\.npz")


class Parts:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def finished(self) -> list[range]:
        """The sound batches, in order. A damaged one is removed, to be done again."""
        found = []
        for path in self.folder.iterdir():
            if match := _PART.fullmatch(path.name):
                if _is_sound(path):
                    found.append(range(int(match[1]), int(match[2])))
                else:
                    log.warning("%s is damaged, and will be replayed again", path)
                    path.unlink()
        return sorted(found, key=lambda samples: samples.start)

    def save(self, samples: range, values: Values) -> None:
        with atomic(self._path(samples)) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, **values)

    def load(self, samples: range) -> Values:
        with np.load(self._path(samples), allow_pickle=False) as stored:
            return dict(stored)

    def _path(self, samples: range) -> Path:
        return self.folder / f"{samples.start}-{samples.stop}.npz"


def _is_sound(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (zipfile.BadZipFile, EOFError):
        return False


@contextmanager
def open_parts(out: Path, inputs: dict[str, object]) -> Iterator[Parts]:
    """Hold the folder `OUT.parts` for these inputs. It is removed if the block succeeds."""
    folder = out.with_name(f"{out.name}.parts")
    manifest = folder / _MANIFEST
    folder.mkdir(exist_ok=True)
    scraps = list(folder.glob(".*.tmp"))
    if not manifest.exists() and set(folder.iterdir()) - {folder / _LOCK, *scraps}:
        raise InputError(f"{folder} is in the way, and is no campaign's. Choose another output")
    try:
        lock = FileLock(folder / _LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(f"another campaign is writing {out}") from None
    with lock:
        if manifest.exists():
            _require_the_same(manifest, inputs)
        else:
            write_text(manifest, json.dumps(inputs, indent=1))
        for scrap in scraps:
            scrap.unlink(missing_ok=True)
        yield Parts(folder)
    shutil.rmtree(folder)


def _require_the_same(manifest: Path, inputs: dict[str, object]) -> None:
    try:
        stored = dict(json.loads(manifest.read_bytes()))
    except (ValueError, TypeError):
        stored = {}
    if changed := [key for key in inputs if stored.get(key) != inputs[key]]:
        raise InputError(
            f"{manifest.parent} holds an unfinished campaign with other inputs "
            f"({', '.join(changed)}). Repeat its command to resume, delete that folder to start "
            "anew, or choose another output"
        )
