"""Run a campaign to its end, from wherever it had got to."""

import json
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from testbed.campaign.parts import Parts, Values, open_parts
from testbed.campaign.stopping import Tally, looks
from testbed.campaign.workers import Job, replay_batches, timeline_of
from testbed.logs import logger
from testbed.progress import task
from testbed.record.dataset import versions
from testbed.record.inputs import pack
from testbed.record.schema import EVENTS
from testbed.record.writing import write_run
from testbed.replay.batches import report_progress
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.results import BatchResult
from testbed.surrogate.card import digest

log = logger(__name__)


@dataclass(frozen=True)
class Execution:
    """How a campaign is carried out. None of this changes its result."""

    batch_size: int
    workers: int | None
    scheduler: str | None


def conduct(
    out: Path,
    dispatched: DispatchedCase,
    days: SampledDays,
    samples: int,
    width: float | None,
    execution: Execution,
) -> None:
    """Replay the batches that are not yet on disk, and join all of them into the run file."""
    stops = looks(samples, width)
    days = days.model_copy(update={"looks": len(stops)})
    packed = pack(dispatched)
    job = (
        *packed.items(),
        ("days", days.model_dump_json().encode()),
        ("stops", json.dumps(stops).encode()),
        ("versions", versions().encode()),
    )
    inputs: dict[str, object] = {
        "schedule or settings": digest(b"".join(packed.values())),
        "errors": digest(days.model_dump_json(exclude={"seed", "looks"}).encode()),
        "seed": days.seed,
        "samples": samples,
        "width": width,
        "logged variables": digest(" ".join(EVENTS).encode()),
        "versions": versions(),
    }
    with open_parts(out, inputs) as parts:
        try:
            timeline, tally = timeline_of(job), Tally(dispatched.case, len(stops))
            with closing(
                _replay(parts, job, tally, dispatched.case.slots, stops, width, execution)
            ) as batches:
                results = (BatchResult(batch, timeline, values) for batch, values in batches)
                write_run(out, dispatched, days, results, scratch_folder=parts.folder)
        except OSError as error:
            raise OSError(f"{error}. Finished batches are kept: the same command resumes") from None
        except (KeyboardInterrupt, SystemExit):
            log.warning("interrupted. Finished batches are kept: the same command resumes")
            raise


def _replay(
    parts: Parts,
    job: Job,
    tally: Tally,
    slots: int,
    stops: list[int],
    width: float | None,
    execution: Execution,
) -> Generator[tuple[range, Values], None, None]:
    """Give the batches up to the stop, each once it is safe on disk."""
    finished = parts.finished()
    if finished:
        log.info("resuming with %s days done", f"{sum(map(len, finished)):,}")
    batches = plan_batches(finished, stops, execution.batch_size)
    done = set(finished)
    missing = [batch for batch in batches if batch not in done]
    here = not (execution.workers or execution.scheduler)  # other processes count by the batch
    with (
        task("replaying", slots * sum(map(len, missing)) if here else 0),
        closing(replay_batches(job, missing, execution.workers, execution.scheduler)) as fresh,
    ):
        for batch in batches:
            values = parts.load(batch) if batch in done else next(fresh)
            if batch not in done:
                parts.save(batch, values)
                report_progress(batch, stops[-1])
            yield batch, values
            if width is not None:
                tally.add(values)
                if batch.stop in stops and tally.widest() <= width:
                    log.info("every interval is within %g after %s days", width, f"{batch.stop:,}")
                    return
    if width is not None:
        log.warning(
            "the widest interval is %.3g, not yet %g. Raise --samples", tally.widest(), width
        )


def plan_batches(finished: list[range], stops: list[int], size: int) -> list[range]:
    """Cover all days, using the finished batches, and ending a batch at every stop."""
    by_start = {batch.start: batch for batch in finished}
    batches, start = [], 0
    for edge in sorted({*stops, *by_start}):
        while start < edge:
            batches.append(by_start.get(start) or range(start, min(start + size, edge)))
            start = batches[-1].stop
    return batches
