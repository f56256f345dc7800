"""Run blocks of days, in this process or side by side on Dask. Where they run changes no number."""

import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

from testbed.campaign.cluster import DaskCluster, WorkersLostError, joined_cluster, local_cluster
from testbed.logs import logger
from testbed.netcdf.opening import store
from testbed.progress import task
from testbed.record.dataset import versions
from testbed.words import counted
from testbed.workflows.ranges.job import DayEnding, DayJob, run_job, run_job_elsewhere

log = logger(__name__)

# It yields each day that has to be run, and is sent how that ended.
Block = Generator[DayJob, DayEnding, None]
_Waiting = deque[tuple[Block, DayJob]]
_Endings = Generator[tuple[Block, DayJob, DayEnding, bytes], None, None]


@dataclass
class Progress:
    """The blocks count their days here, and those of their overlaps."""

    total: int = 0
    kept: int = 0
    run: int = 0
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        done = self.kept + self.run
        words = f"{done:,} of {counted(self.total, 'day')} done"
        if not self.run or done == self.total:
            return words
        left_s = (time.monotonic() - self.began) / self.run * (self.total - done)
        size, unit = (3600, "h") if left_s > 5400 else (60, "min") if left_s > 90 else (1, "s")
        return f"{words}, about {left_s / size:.{unit == 'h':d}f} {unit} left"


def run_blocks(
    blocks: Sequence[Block], progress: Progress, workers: int | None, scheduler: str | None
) -> None:
    waiting = _Waiting((block, job) for block in blocks if (job := next(block, None)))
    if progress.kept:
        log.info("%s kept, as their inputs still match", counted(progress.kept, "day"))
    progress.began = time.monotonic()
    with task(progress.__str__), closing(_endings(waiting, workers, scheduler)) as endings:
        for block, job, ending, data in endings:
            if data:
                store(job.out, data)
            with suppress(StopIteration):
                # On workers the blocks take turns, so that they end together.
                place = len(waiting) if workers or scheduler else 0
                waiting.insert(place, (block, block.send(ending)))


def _endings(waiting: _Waiting, workers: int | None, scheduler: str | None) -> _Endings:
    """Of the jobs in `waiting`, which may grow meanwhile. A worker's comes with its file."""
    if scheduler and waiting:
        with joined_cluster(scheduler) as cluster:
            yield from _endings_on(cluster, waiting)
    elif workers and waiting:
        try:
            with local_cluster(min(workers, len(waiting))) as cluster:
                yield from _endings_on(cluster, waiting)
        except WorkersLostError as error:
            log.warning("%s. The days go on in this process, with the same results", error)
    while waiting:
        block, job = waiting.popleft()
        log.info("%s", job.case.slot_start(0).date())
        yield block, job, run_job(job), b""


def _endings_on(cluster: DaskCluster, waiting: _Waiting) -> _Endings:
    """Days that it could not finish go back to `waiting`."""
    running: dict[Future[Any], tuple[Block, DayJob]] = {}
    installed = versions()
    try:
        while waiting or running:
            while waiting and len(running) < max(cluster.threads(), 1):
                future = cluster.submit(run_job_elsewhere, waiting[0][1], installed)
                running[future] = waiting.popleft()
            for future in cluster.finished(running):
                ending, data, warnings = future.result()
                for warning in warnings:
                    log.warning("%s", warning)
                yield *running.pop(future), ending, data
    finally:
        waiting.extendleft(running.values())
