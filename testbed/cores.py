"""Share work among this process's cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


def cores() -> int:
    """How many this thread may use: a helper its share, any other at most TESTBED_THREADS."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("TESTBED_THREADS") or os.environ.get("NUMBA_NUM_THREADS", "")
    return getattr(_thread, "cores", max(1, int(limit) if limit.isdecimal() else usable or 1))


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], most: int | None = None
) -> Generator[Result, None, None]:
    """Give the results in order. `most` limits the helpers, and the results that wait.

    The helpers share the caller's context, and so its progress and the warnings that it gave.
    """
    threads = min(cores(), len(items), most or len(items))
    if threads < 2:
        yield from map(work, items)
        return
    running: deque[Future[Result]] = deque()
    share = _thread, "cores", cores() // threads
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=share)
    try:
        for item in items:
            running.append(pool.submit(copy_context().run, work, item))
            if most and len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
