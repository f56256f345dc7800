"""Replay batches in this process or on Dask. A worker is sent all it needs, and writes no file."""

import json
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from functools import lru_cache
from typing import Any

from testbed.campaign.cluster import (
    DaskCluster,
    WorkersLostError,
    joined_cluster,
    local_cluster,
)
from testbed.campaign.parts import Values
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.record.dataset import versions
from testbed.record.inputs import unpack
from testbed.replay.batches import side_by_side
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.loop import WhatIf, rehearsed, replay_days, screened
from testbed.replay.timeline import Timeline

log = logger(__name__)

Job = tuple[tuple[str, bytes], ...]  # a packed case, with "days", "stops" and "versions"

_MOST_IN_FLIGHT = 64  # finished batches wait for their turn, so this bounds their memory


def require_versions(wanted: str) -> None:
    if wanted != versions():
        raise InputError(
            f"a worker has {versions()}, where this process has {wanted}. "
            "Install the same versions, or the results could differ"
        )


@lru_cache(maxsize=1)
def _unpacked(job: Job) -> tuple[DispatchedCase, SampledDays, WhatIf]:
    blobs = dict(job)
    require_versions(blobs["versions"].decode())
    dispatched, days = unpack(blobs, "the campaign"), SampledDays.model_validate_json(blobs["days"])
    return dispatched, days, rehearsed(dispatched, days)


def timeline_of(job: Job) -> Timeline:
    known = _unpacked(job)[2].known
    assert known
    return known


@lru_cache(maxsize=1)
def _screened(job: Job) -> WhatIf:
    """Each process makes the same screens for itself."""
    return screened(*_unpacked(job), json.loads(dict(job)["stops"]))


def replay_batch(job: Job, samples: range) -> Values:
    dispatched, days, _ = _unpacked(job)
    return replay_days(dispatched, days, samples, _screened(job)).values


def replay_batches(
    job: Job, batches: Sequence[range], workers: int | None, scheduler: str | None
) -> Generator[Values, None, None]:
    """Give each batch's values, in order."""
    if scheduler:
        with joined_cluster(scheduler) as cluster:
            yield from _replay_on(cluster, job, batches)
        return
    given = 0
    if workers:
        try:
            with local_cluster(workers) as cluster:
                for values in _replay_on(cluster, job, batches):
                    yield values
                    given += 1
        except WorkersLostError as error:
            log.warning("%s. The campaign goes on in this process, with the same results", error)
    if rest := batches[given:]:
        dispatched, days, _ = _unpacked(job)
        what_if = _screened.__wrapped__(job)  # once, on every core, and not kept afterwards
        yield from side_by_side(lambda it: replay_days(dispatched, days, it, what_if).values, rest)


def _replay_on(cluster: DaskCluster, job: Job, batches: Sequence[range]) -> Iterator[Values]:
    waiting, running = deque(batches), deque[Any]()
    while waiting or running:
        room = min(2 * cluster.threads() or 2, _MOST_IN_FLIGHT)
        while waiting and len(running) < room:
            running.append(cluster.submit(replay_batch, job, waiting.popleft()))
        if cluster.finished([running[0]]):
            yield running.popleft().result()
