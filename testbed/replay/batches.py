"""Split a run's days into batches, and replay them in turn."""

import logging
from collections.abc import Iterator

from testbed.case.model import Case
from testbed.replay.days import Days
from testbed.replay.loop import WhatIf, replay_days
from testbed.replay.results import BatchResult
from testbed.replay.study import Study

log = logging.getLogger(__name__)

MOST_DAYS = 100_000_000
_VALUES_PER_BATCH = 600_000  # days times slots times regions; a batch then takes about 100 MB
_REPORTS = 10


def days_per_batch(case: Case) -> int:
    """A power of two, to match the run file's chunks."""
    fitting = max(_VALUES_PER_BATCH // (case.slots * len(case.region_names)), 32)
    return min(2 ** (fitting.bit_length() - 1), 8192)


def replay_in_turn(
    study: Study, days: Days, samples: int, size: int, what_if: WhatIf | None = None
) -> Iterator[BatchResult]:
    log.info("replaying %s days", f"{samples:,}")
    for start in range(0, samples, size):
        batch = range(start, min(start + size, samples))
        yield replay_days(study, days, batch, what_if)
        report_progress(batch, samples)


def report_progress(batch: range, samples: int) -> None:
    if batch.stop * _REPORTS // samples > batch.start * _REPORTS // samples:
        log.info("replayed %s of %s days", f"{batch.stop:,}", f"{samples:,}")
