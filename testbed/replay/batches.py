"""Split a run's days into batches, and replay them in turn."""

import logging
from collections.abc import Iterable, Iterator

from testbed.case.model import Case
from testbed.errors import InputError
from testbed.replay.results import BatchResult

log = logging.getLogger(__name__)

MOST_DAYS = 100_000_000
_VALUES_PER_BATCH = 600_000  # days times slots times regions; a batch then takes about 100 MB
_REPORTS = 10


def check_days(samples: int) -> None:
    if not 1 <= samples <= MOST_DAYS:
        raise InputError(f"the number of samples is {samples}, but should be 1 to {MOST_DAYS:,}")


def days_per_batch(case: Case) -> int:
    """A power of two, to match the run file's chunks."""
    fitting = _VALUES_PER_BATCH // (case.slots * len(case.region_names))
    return min(max(2 ** (fitting.bit_length() - 1), 32), 8192) if fitting else 32


def split(samples: int, size: int) -> list[range]:
    return [range(start, min(start + size, samples)) for start in range(0, samples, size)]


def reporting(results: Iterable[BatchResult], samples: int) -> Iterator[BatchResult]:
    log.info("replaying %s days", f"{samples:,}")
    for result in results:
        done = result.samples.stop
        if done * _REPORTS // samples > result.samples.start * _REPORTS // samples:
            log.info("replayed %s of %s days", f"{done:,}", f"{samples:,}")
        yield result
