"""Say what long work is doing, whenever the log has been quiet for a while."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

QUIET_S = 10.0

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Task:
    describe: Callable[[], str]
    total: int = 0
    done: int = 0

    def __str__(self) -> str:
        return self.describe() + (f", {self.done / self.total:.0%} done" if self.total else "")


@dataclass(eq=False)
class _Call:
    """One of a public function. Calls in different threads report apart."""

    tasks: list[_Task] = field(default_factory=list)  # the innermost last
    last_heard: float = field(default_factory=time.monotonic)


_call: ContextVar[_Call] = ContextVar("call")


def _current() -> _Call:
    """Outside `reporting`, one that nobody hears."""
    return _call.get(None) or _Call()


def heard() -> None:
    """Something else has just been logged."""
    _current().last_heard = time.monotonic()


@contextmanager
def task(what: str | Callable[[], str], total: int = 0) -> Iterator[None]:
    """Work that `advance` counts towards its `total`. A function is asked at each report."""
    own, tasks = _Task(what if callable(what) else lambda: what, total), _current().tasks
    tasks.append(own)
    try:
        yield
    finally:
        tasks.remove(own)


def advance(amount: int = 1) -> None:
    """Of the innermost task, from the caller's thread or one of its helpers."""
    for innermost in _current().tasks[-1:]:
        innermost.done += amount


@contextmanager
def reporting() -> Iterator[None]:
    """From a thread of its own, since a solver or the kernel may keep the caller's for minutes."""
    call, ended = _Call(), threading.Event()

    def report() -> None:
        while not ended.wait(max(call.last_heard + QUIET_S - time.monotonic(), 0)):
            if time.monotonic() >= call.last_heard + QUIET_S:
                log.info("%s", next(iter(call.tasks[-1:]), "still working"))
                call.last_heard = time.monotonic()

    token = _call.set(call)
    threading.Thread(target=report, name="progress", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        _call.reset(token)
