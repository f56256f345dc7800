"""Say what long work is doing, whenever the log has been quiet for a while."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

QUIET_S = 10.0

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Task:
    describe: Callable[[], str]
    total: int = 0
    done: int = 0

    def __str__(self) -> str:
        return self.describe() + (f", {self.done / self.total:.0%} done" if self.total else "")


_tasks: list[_Task] = []  # the innermost last
_last_heard = [0.0]


def heard() -> None:
    """Something else has just been logged."""
    _last_heard[0] = time.monotonic()


@contextmanager
def task(what: str | Callable[[], str], total: int = 0) -> Iterator[None]:
    """Work that `advance` counts towards its `total`. A function is asked at each report."""
    own = _Task(what if callable(what) else lambda: what, total)
    _tasks.append(own)
    try:
        yield
    finally:
        _tasks.remove(own)


def advance(amount: int = 1) -> None:
    """Of the innermost task, from any thread."""
    for innermost in _tasks[-1:]:
        innermost.done += amount


@contextmanager
def reporting() -> Iterator[None]:
    """From a thread of its own, since a solver or the kernel may keep the caller's for minutes."""
    ended = threading.Event()

    def report() -> None:
        while not ended.wait(max(_last_heard[0] + QUIET_S - time.monotonic(), 0)):
            if time.monotonic() >= _last_heard[0] + QUIET_S:
                log.info("%s", next(iter(_tasks[-1:]), "still working"))
                heard()

    heard()
    threading.Thread(target=report, name="progress", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
