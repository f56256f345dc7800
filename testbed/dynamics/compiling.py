"""Compile with numba, and keep the result on disk where that is possible."""

import logging
from collections.abc import Callable
from pickle import UnpicklingError
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache, NullCache

log = logging.getLogger(__name__)

_UNUSABLE = (OSError, EOFError, UnpicklingError)  # the last two from a file that was cut short


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `njit(cache=True)`, but a cache that can't be used costs only a warning."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = njit(**options)(function)
        # `cache=True` sets this attribute too. Numba has no public way to handle a cache's errors.
        dispatcher._cache = _OptionalCache(function)
        return dispatcher

    return decorate


class _OptionalCache(NullCache):
    """It warns at the first result that it can't keep, so a run that compiles nothing is quiet."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._warned = False
        try:
            self._disk: FunctionCache | None = FunctionCache(function)
        except (RuntimeError, OSError):  # numba has tried every folder that it knows
            self._disk = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._disk.load_overload(sig, target_context) if self._disk else None
        except _UNUSABLE:
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._disk is None:
            self._warn("no cache folder can be written")
            return
        try:
            self._disk.save_overload(sig, cres)
        except _UNUSABLE as error:
            self._warn(f"the cache in {self._disk.cache_path} fails ({error})")

    def _warn(self, reason: str) -> None:
        if not self._warned:
            log.warning(
                "%s, so the simulator is compiled on every run. "
                "Set NUMBA_CACHE_DIR to an empty folder that you can write to",
                reason,
            )
        self._warned = True
