"""Split a run's days into batches, and replay them in turn."""

from collections.abc import Callable, Generator, Iterator, Sequence

from testbed.case.base import MOST_DISPATCHED_SLOTS
from testbed.case.model import Case
from testbed.cores import Result, cores, in_threads
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.progress import task
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.loop import WhatIf, rehearsed, replay_days, screened
from testbed.replay.plain import replay_plainly
from testbed.replay.results import BatchResult

log = logger(__name__)

MOST_DAYS = 100_000_000
_MOST_SLOTS_REPLAYED = 40_000_000  # over all the days of a schedule that is too long to dispatch
_VALUES_PER_BATCH = 1_200_000  # days times slots times regions; a batch then takes about 150 MB
_LEAST_WORTH_SHARING = 1024
_MOST_AT_ONCE = 4  # bounds the memory; further cores work within each batch
_REPORTS = 10


def require_few_enough(case: Case, samples: int) -> None:
    """Of a replay with random errors."""
    if case.slots > MOST_DISPATCHED_SLOTS and case.slots * samples > _MOST_SLOTS_REPLAYED:
        raise InputError(
            f"{case.slots:,} slots are too many to replay {samples:,} times. Give at most "
            f"{_MOST_SLOTS_REPLAYED // case.slots:,} samples, or set uncertainty.step=none for an "
            "exact verdict without forecast errors"
        )


def days_per_batch(case: Case, samples: int) -> int:
    """A power of two, to match the run file's chunks, that leaves no core without a batch."""
    fitting = max(_VALUES_PER_BATCH // (case.slots * len(case.region_names)), 32)
    shared = max(2 * (samples - 1) // min(cores(), _MOST_AT_ONCE), _LEAST_WORTH_SHARING)
    return 2 ** (min(fitting, shared, 8192).bit_length() - 1)


def replay_in_turn(
    dispatched: DispatchedCase,
    days: SampledDays,
    samples: int,
    size: int,
    what_if: WhatIf | None = None,
) -> Iterator[BatchResult]:
    has_processes = bool(what_if and what_if.processes)
    if days.are_certain(dispatched):
        log.info("nothing is random, so each slot and loss is one event")
        if has_processes:
            yield replay_days(dispatched, days, range(1), what_if)
        elif timeline := rehearsed(dispatched, days, what_if).known:
            yield replay_plainly(timeline, dispatched.surrogate)
        return
    require_few_enough(dispatched.case, samples)
    log.info("replaying %s days", f"{samples:,}")
    batches = [range(start, min(start + size, samples)) for start in range(0, samples, size)]
    if not has_processes:
        what_if = screened(dispatched, days, rehearsed(dispatched, days, what_if), [samples])
    elif dispatched.case.spec.replay.screen and not dispatched.case.has_one_loss:
        log.info("a process may act on any result, so every loss is simulated on every day")
    with task("replaying", samples * dispatched.case.slots):
        for result in side_by_side(
            lambda batch: replay_days(dispatched, days, batch, what_if), batches
        ):
            yield result
            report_progress(result.samples, samples)


def side_by_side(
    replay: Callable[[range], Result], batches: Sequence[range]
) -> Generator[Result, None, None]:
    return in_threads(replay, batches, _MOST_AT_ONCE)


def report_progress(batch: range, samples: int) -> None:
    if batch.stop * _REPORTS // samples > batch.start * _REPORTS // samples:
        log.info("replayed %s of %s days", f"{batch.stop:,}", f"{samples:,}")
