"""Replay batches in this process or on Dask. A worker is sent all it needs, and writes no file."""

import logging
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from testbed.campaign.parts import Values
from testbed.cores import cores
from testbed.errors import InputError
from testbed.record.dataset import versions
from testbed.record.inputs import unpack
from testbed.replay.batches import side_by_side
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.loop import WhatIf, rehearsed, replay_days
from testbed.replay.results import Timeline

log = logging.getLogger(__name__)

Job = tuple[tuple[str, bytes], ...]  # a packed case, with "days" and "versions"

_LOOPBACK = "127.0.0.1"
_CONNECT_TIMEOUT_S = 10
_PATIENCE_S = 15
_MOST_IN_FLIGHT = 64  # finished batches wait on the workers, so this bounds their memory


@lru_cache(maxsize=1)
def _unpacked(job: Job) -> tuple[DispatchedCase, SampledDays, WhatIf]:
    blobs = dict(job)
    if blobs["versions"].decode() != versions():
        raise InputError(
            f"a worker has {versions()}, where this process has {blobs['versions'].decode()}. "
            "Install the same versions, or the results could differ"
        )
    dispatched, days = unpack(blobs, "the campaign"), SampledDays.model_validate_json(blobs["days"])
    return dispatched, days, rehearsed(dispatched, days)


def timeline_of(job: Job) -> Timeline:
    known = _unpacked(job)[2].known
    assert known
    return known


def replay_batch(job: Job, samples: range) -> Values:
    dispatched, days, what_if = _unpacked(job)
    return replay_days(dispatched, days, samples, what_if).values


def replay_batches(
    job: Job, batches: Sequence[range], workers: int | None, scheduler: str | None
) -> Generator[Values, None, None]:
    """Give each batch's values, in order."""
    if not (workers or scheduler):
        yield from side_by_side(lambda samples: replay_batch(job, samples), batches)
        return
    with _client(workers, scheduler) as client:
        waiting, running = deque(batches), deque[Any]()
        while waiting or running:
            room = min(2 * sum(client.nthreads().values()) or 2, _MOST_IN_FLIGHT)
            while waiting and len(running) < room:
                running.append(client.submit(replay_batch, job, waiting.popleft(), pure=False))
            yield _result(client, running.popleft())


def _result(client: Any, future: Any) -> Values:
    """Dask gives a lost worker's batches to the others, or to the next that joins."""
    while True:
        try:
            return future.result(timeout=_PATIENCE_S)
        except TimeoutError:
            if not client.nthreads():
                log.warning("the scheduler has no workers; waiting for one")


@contextmanager
def _client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    from concurrent.futures import CancelledError

    from distributed import Client, KilledWorker, LocalCluster

    with ExitStack() as stack:
        target = scheduler
        if workers:
            each = max(1, cores() // workers)
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                # Even without dashboards, each serves HTTP, by default on every interface.
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                env={"NUMBA_NUM_THREADS": str(each)},
            )
            target = stack.enter_context(cluster)
        try:
            client = stack.enter_context(
                Client(target, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        try:
            yield client
        except (KilledWorker, CancelledError) as error:
            raise ConnectionError(f"the cluster lost a batch for good: {error}") from None
