"""xarray's datasets, read and written under our lock. Its own lock leaves out the metadata."""

from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from testbed.netcdf.names import is_usable
from testbed.netcdf.opening import LOCK, reading


def add_dataset(file: netCDF4.Dataset, dataset: xr.Dataset) -> None:
    with LOCK:
        dataset.dump_to_store(NetCDF4DataStore(file))


def dataset_of(file: netCDF4.Dataset | CachingFileManager) -> xr.Dataset:
    """Read as it is used, for as long as the file is open."""
    with LOCK:
        store = NetCDF4DataStore(file, mode="r", lock=_LOCK)
        return xr.open_dataset(store, engine="store", decode_timedelta=False)


def open_dataset(path: Path) -> xr.Dataset:
    """Of a file that has passed `reading`. It is read as it is used, if its path allows that."""
    if is_usable(name := str(path.resolve())):
        dataset = dataset_of(_Reopening(netCDF4.Dataset, name, mode="r", lock=_LOCK))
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


class _Reopening(CachingFileManager):
    def close(self, needs_lock: bool = True) -> None:
        """xarray closes the file of a dropped dataset without the lock."""
        with LOCK:
            super().close(needs_lock=False)
