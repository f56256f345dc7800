"""Loggers that give each warning once in a call of a public function."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from testbed.progress import heard, reporting

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_given: ContextVar[dict[str, None] | None] = ContextVar("given", default=None)
_filtering = threading.RLock()


def logger(name: str) -> logging.Logger:
    found = logging.getLogger(name)
    found.addFilter(_is_new)
    return found


def _is_new(record: logging.LogRecord) -> bool:
    heard()
    given = _given.get()
    if given is None or record.levelno < logging.WARNING:
        return True
    new = record.getMessage() not in given
    given[record.getMessage()] = None  # a set that keeps its order
    return new


@contextmanager
def without_library_warnings() -> Iterator[None]:
    """One thread at a time, or the last to leave could restore another's filter for good."""
    with _filtering, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def collected_warnings() -> Iterator[Iterable[str]]:
    """For a worker to send back, since nobody reads its own log."""
    given: dict[str, None] = {}
    token = _given.set(given)
    try:
        yield given
    finally:
        _given.reset(token)


def warns_once(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The outermost of such functions decides what is new, and reports the progress."""

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        given = _given.get()
        token = _given.set({} if given is None else given)
        try:
            with reporting() if given is None else nullcontext():
                return function(*arguments, **options)
        finally:
            _given.reset(token)

    return call
