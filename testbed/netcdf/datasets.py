"""xarray's datasets, read and written under our lock. Its own lock leaves out the metadata."""

import weakref
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends import FileManager, NetCDF4DataStore

from testbed.netcdf.names import is_usable
from testbed.netcdf.opening import LOCK, close_shared, open_shared, reading


def add_dataset(file: netCDF4.Dataset, dataset: xr.Dataset) -> None:
    with LOCK:
        dataset.dump_to_store(NetCDF4DataStore(file))


def dataset_of(file: netCDF4.Dataset | FileManager) -> xr.Dataset:
    """Read as it is used, for as long as the file is open."""
    with LOCK:
        store = NetCDF4DataStore(file, mode="r", lock=_LOCK)
        return xr.open_dataset(store, engine="store", decode_timedelta=False)


def open_dataset(path: Path) -> xr.Dataset:
    """Of a file that has passed `reading`. It is read as it is used, if its path allows that."""
    if is_usable(name := str(path.resolve())):
        dataset = dataset_of(_Reopening(name))
    else:
        with reading(path, "no netCDF file") as file:
            dataset = dataset_of(file).load()
        dataset.set_close(None)
    dataset.encoding["source"] = name
    return dataset


class _SharedLock:
    """`LOCK` in a form that can be copied with a dataset, or sent to another process."""

    def acquire(self, blocking: bool = True) -> bool:
        return LOCK.acquire(blocking)

    def release(self, *_: object) -> None:
        LOCK.release()

    __enter__, __exit__ = acquire, release


_LOCK: Any = _SharedLock()


class _Reopening(FileManager):
    """One reader of a file. It opens that when it is needed, after a close or a copy too."""

    def __init__(self, name: str) -> None:
        self._name, self._file = name, list[netCDF4.Dataset]()
        weakref.finalize(self, _close, self._file)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return _Reopening, (self._name,)

    def acquire(self, needs_lock: bool = True) -> netCDF4.Dataset:
        with LOCK:
            if not self._file:
                self._file.append(open_shared(self._name))
            return self._file[0]

    def acquire_context(self, needs_lock: bool = True) -> nullcontext[netCDF4.Dataset]:
        return nullcontext(self.acquire())

    def close(self, needs_lock: bool = True) -> None:
        _close(self._file)


def _close(held: list[netCDF4.Dataset]) -> None:
    with LOCK:
        if held:
            close_shared(held.pop())
