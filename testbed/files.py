"""Where the bundled data lives, and how files are written whole or not at all."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from testbed.exceptions import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    _LocalPath = Path
else:
    _LocalPath = type(Path())

PathLike = str | os.PathLike[str]
Paths = Union[PathLike, "DataFrame", Sequence[Union[PathLike, "DataFrame"]]]

_DISK_FULL = errno.ENOSPC, errno.EDQUOT
_SCRATCH_DIGITS = 16


class HeldTable(_LocalPath):
    """A DataFrame as the CSV file that it would be, so that one reader serves both."""

    data: bytes

    @classmethod
    def of(cls, frame: "DataFrame", label: str) -> "HeldTable":
        frame = frame.to_frame() if frame.ndim == 1 else frame
        if hasattr(frame.index, "to_timestamp"):  # periods, by their starts
            frame = frame.to_timestamp()
        if frame.columns.nlevels > 1:
            frame = frame.set_axis([" ".join(map(str, parts)) for parts in frame.columns], axis=1)
        if frame.index.names == [None] and frame.index.dtype.kind not in "iuf":
            timed = frame.index.dtype.kind == "M"
            frame = frame.rename_axis("time" if timed else "name")
        nested = [name for name, kind in frame.dtypes.items() if kind == "object"]
        frame = frame.copy()
        frame[nested] = frame[nested].map(_as_cell)
        # With an exponent, no point can be taken for a thousands mark.
        text = frame.to_csv(
            index=any(frame.index.names),
            float_format=lambda x: f"{x:.0f}" if x % 1 == 0 else f"{x:.17e}",
        )
        return _held(f"<DataFrame {label}>", text.encode())

    def __reduce__(self) -> Any:
        return _held, (self.name, self.data)


def _as_cell(value: Any) -> Any:
    is_list = isinstance(value, list | tuple) or len(getattr(value, "shape", [])) > 0
    return json.dumps(value, default=lambda array: array.tolist()) if is_list else value


def _held(name: str, data: bytes) -> HeldTable:
    table = HeldTable(name)
    table.data = data
    return table


def as_paths(paths: Paths | None) -> list[Path]:
    listed: Any = [paths] if isinstance(paths, str | os.PathLike) or _is_frame(paths) else paths
    return [
        HeldTable.of(each, str(number))
        if _is_frame(each)
        else each
        if isinstance(each, Path)
        else Path(each)
        for number, each in enumerate(listed or (), start=1)
    ]


def one_table(role: str, given: Paths | None) -> Path | None:
    if len(paths := as_paths(given)) > 1:
        raise InputError(f"give the {role} as one table, not {len(paths)}")
    return paths[0] if paths else None


def _is_frame(value: Any) -> bool:
    return hasattr(value, "to_csv")  # asking pandas would slow the command's start


def bundled(folder: str) -> Path:
    """Find `scenarios` or `models`: inside an installed wheel, or beside a checkout's package."""
    package = Path(__file__).parent
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parent / folder


def check_output(out: PathLike, *inputs: Paths | None) -> Path:
    """Refuse, before any long work, an output that can't be written or that is also an input."""
    path = Path(out)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Give the name of a file to write")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {path.parent}")
    for source in (source for group in inputs for source in as_paths(group)):
        if path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"{path} is also an input, and would be lost. Choose another output")
    return path


def check_outputs(folder: PathLike, names: Sequence[str], *inputs: Paths | None) -> list[Path]:
    """The same for the files of a folder, which need not exist yet."""
    folder = Path(folder)
    paths = [folder / name for name in names]
    if folder.is_dir():
        return [check_output(path, *inputs) for path in paths]
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give a folder to write in")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write {folder}: no permission to write in {nearest}")
    return paths


@contextmanager
def atomic(out: PathLike, scratch_folder: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path that replaces `out` only once the block has succeeded."""
    path = Path(out).resolve()
    scratch = _scratch_in(scratch_folder or path.parent)
    try:
        with _failing_as(out, scratch):
            yield scratch
            _flush(scratch)
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(out: PathLike, text: str) -> None:
    """Write a whole text file, or leave the old one as it was."""
    with atomic(out) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write all of these files into a folder, or leave it as it was.

    A new folder appears by one rename. In one that exists, every old file goes before any new one
    comes, so that not even a kill leaves some of each.
    """
    home = folder.resolve()
    scratch = _scratch_in(home if home.is_dir() else home.parent)
    new = scratch / "new"
    try:
        with _failing_as(folder, scratch):
            for name, data in contents.items():
                (new / name).parent.mkdir(parents=True, exist_ok=True)
                (new / name).write_bytes(data)
                _flush(new / name)
            if not home.exists():
                new.rename(home)
                return
            targets = {new / name: (home / name).resolve() for name in contents}
            old = [(it, _scratch_in(scratch)) for it in targets.values() if it.is_file()]
            _move_all([*old, *targets.items()])
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Each from its source to its target. A failure or an interrupt moves them back."""
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if not source.exists():
                target.replace(source)
        raise


@contextmanager
def scratch_folder_in(folder: Path) -> Iterator[Path]:
    (scratch := _scratch_in(folder)).mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def remove_scraps(folder: Path) -> None:
    """What a killed command was writing. No other command may be writing there."""
    for scrap in folder.glob(f".{'[0-9a-f]' * _SCRATCH_DIGITS}.tmp"):
        if scrap.is_dir():
            shutil.rmtree(scrap)
        else:
            scrap.unlink()


def _scratch_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex[:_SCRATCH_DIGITS]}.tmp"


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


@contextmanager
def _failing_as(out: PathLike, scratch: Path) -> Iterator[None]:
    """Have a failure name the output, and not its scratch path."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in _DISK_FULL
        is_ours = error.errno == errno.EFBIG or scratch.name in str(error)
        if not (error.strerror and (is_full or is_ours)):
            raise
        cause = f"the disk is full ({error.strerror})" if is_full else error.strerror
        named = type(error)(f"cannot write {out}: {cause}")
        named.errno = error.errno
        raise named from None
