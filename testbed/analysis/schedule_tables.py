"""A run's schedule as the tables that `verify` reads."""

from collections.abc import Mapping
from pathlib import Path

from testbed.analysis.tables import write_csv
from testbed.dispatch.given.flows import flows_that_matter
from testbed.logs import logger
from testbed.readers.schedule.tables import columns_of
from testbed.record.reading import RunFile

log = logger(__name__)

TABLES = "output", "commitment", "reserve"
_DECIMALS = 6


def write_schedule_tables(run: RunFile, paths: Mapping[str, Path]) -> None:
    case = run.case
    if run.is_what_if:
        log.warning("these are the day-ahead tables of %s, without its script", run.path)
    times = [case.slot_start(slot).isoformat() for slot in range(case.slots)]
    tables = columns_of(case, run.dispatched.plan.schedule, flows_that_matter(case))
    for name, columns in tables.items():
        cells = {"time": times} | {
            key: (mw.round(_DECIMALS) + 0).tolist() for key, mw in columns.items()
        }
        rows = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
        write_csv(paths[name], rows)
