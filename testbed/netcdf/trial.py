"""A script that reads a netCDF file on trial, so that a hang or a crash is not the caller's.

It prints why the file is refused, or nothing. It imports none of this package, to start quickly.
"""

import faulthandler
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

# What a file may unpack to. A run file is hardly compressed, and a PyPSA export some times over.
_FREE_MB, _MOST_COMPRESSION = 500, 100
_MOST_TEXTS = 5_000_000  # in one variable; a table's most rows
_MOST_MEMORY_BYTES = 2**31
_MOST_READ_WHOLE = 1_000_000  # numbers; of more, the first and the last show that the index holds
_TEXTS_PER_S = 100_000  # a tenth of the usual pace


def refusal(name: str, patience_s: float) -> str:
    """Each step that outlasts the patience ends this process, even if its parent is gone."""
    faulthandler.cancel_dump_traceback_later()  # of the file before
    with Path(name).open("rb") as stream:
        stream.read(1)  # a cloud drive fetches the file now, which may take any time
    faulthandler.dump_traceback_later(patience_s, exit=True)
    netCDF4.set_chunk_cache(0)  # or each variable would keep what was read
    groups = list(_groups(netCDF4.Dataset(name)))
    variables = [variable for group in groups for variable in group.variables.values()]
    if too_large := _too_large(variables, Path(name).stat().st_size):
        return too_large
    for owner in (*groups, *variables):
        faulthandler.dump_traceback_later(patience_s, exit=True)
        for key in owner.ncattrs():
            owner.getncattr(key)
    for variable in variables:
        texts = _count(variable) if variable.dtype is str else 0
        faulthandler.dump_traceback_later(patience_s + texts / _TEXTS_PER_S, exit=True)
        variable.set_auto_maskandscale(False)
        if texts or _count(variable) <= _MOST_READ_WHOLE:
            variable[...]
        else:
            variable[(0,) * variable.ndim], variable[(-1,) * variable.ndim]
    groups[0].close()
    return ""


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from _groups(inner)


def _count(variable: Any) -> int:
    return math.prod(variable.shape)  # its own `size` can overflow


def _too_large(variables: list[Any], file_bytes: int) -> str:
    for variable in variables:
        if variable.dtype is str and (texts := _count(variable)) > _MOST_TEXTS:
            return f"'{variable.name}' has {texts:,} texts, above the limit of {_MOST_TEXTS:,}"
    mb = {it: _count(it) * np.dtype(it.dtype).itemsize >> 20 for it in variables}
    if sum(mb.values()) <= _FREE_MB + (_MOST_COMPRESSION * file_bytes >> 20):
        return ""
    largest = max(mb, key=mb.__getitem__)
    return (
        f"it would unpack to {sum(mb.values()):,} MB, above the limit of {_FREE_MB} MB plus "
        f"{_MOST_COMPRESSION} times its size. '{largest.name}' has {_count(largest):,} values"
    )


def _limit_resources() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError):  # the limit is lower already
            resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES,) * 2)


if __name__ == "__main__":
    _limit_resources()
    try:
        refusals = (refusal(name, float(sys.argv[1])) for name in sys.argv[2:])
        found = next(filter(None, refusals), "")
    except Exception as error:  # the library raises many kinds
        found = getattr(error, "strerror", None) or str(error) or type(error).__name__
    sys.stdout.buffer.write(found.encode(errors="replace"))
