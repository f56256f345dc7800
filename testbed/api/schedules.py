"""Check and export a schedule, whoever made it."""

from pathlib import Path

from testbed.analysis.tables import as_csv, table_paths, write_tables
from testbed.analysis.verdict import PLAIN_TABLES, Verdict
from testbed.case.model import Case
from testbed.dispatch.given.flows import flows_that_matter
from testbed.exceptions import InputError, require_within
from testbed.files import PathLike, Paths, as_paths, check_output, one_table, write_files
from testbed.logs import logger, warns_once
from testbed.readers.case.loading import as_case, case_files
from testbed.readers.schedule.tables import columns_of, read_schedule_tables
from testbed.record.reading import open_run
from testbed.replay.batches import MOST_DAYS, require_few_enough
from testbed.replay.days import SampledDays
from testbed.uncertainty.sampling import may_have_errors
from testbed.workflows.day import given_case
from testbed.workflows.replaying import replay_into

log = logger(__name__)

_TABLES = "output", "commitment", "reserve"
_DECIMALS = 6


@warns_once
def verify_schedule(
    case: Case | PathLike,
    output: Paths,
    out: PathLike,
    *,
    commitment: Paths | None = None,
    reserve: Paths | None = None,
    samples: int | None = None,
    seed: int = 0,
    errors: Paths | None = None,
    csv: PathLike | None = None,
) -> Verdict:
    """Replay a schedule that was made elsewhere, log it to `out`, and judge it.

    `output`, `commitment` and `reserve` are each one table, wide or long: a file or a DataFrame.
    The verdict says what was assumed where they are silent, and which limits they break. `csv` is a
    folder for its tables `insecure_periods` and `margins`.

    Rows after the last slot are ignored. A resource that is itself called `time` has the column
    `time (value)`, as `export_schedule` writes it. In the verdict, `assumed` has a sentence for all
    that the tables left open, `unknown_names` the columns that match nothing in the case, and
    `breaches` each broken limit with its slots.
    """
    case, errors = as_case(case), as_paths(errors)
    tables = list(map(one_table, _TABLES, (output, commitment, reserve)))
    if tables[0] is None:
        raise InputError("give the table of the resources' output")
    path = check_output(out, errors, *tables, *case_files(case))
    paths = table_paths(csv, PLAIN_TABLES, errors, *tables, *case_files(case))
    samples = case.spec.replay.samples if samples is None else samples
    require_within("samples", samples, 1, MOST_DAYS)
    if may_have_errors(case, errors):  # before the tables are read
        require_few_enough(case, samples)
    dispatched = given_case(case, read_schedule_tables(case, tables[0], *tables[1:]), seed, errors)
    verdict = replay_into(path, dispatched, SampledDays(seed=seed), samples)
    write_tables(verdict, paths)
    return verdict


@warns_once
def export_schedule(run: PathLike, out: PathLike) -> dict[str, Path]:
    """Write a run's day-ahead schedule into the folder `out`, as the tables that `verify` reads.

    Gives each table's file, under `output`, `commitment` and `reserve`.
    """
    with open_run(run) as file:
        paths = table_paths(out, _TABLES, run)
        if file.is_what_if:
            log.warning("these are the day-ahead tables of %s, without its script", file.path)
        if file.dispatched.provenance.replan:
            log.warning(
                "%s was replanned. To verify it, give the case its new series and outages", run
            )
        case, schedule = file.case, file.dispatched.plan.schedule
    times = [case.slot_start(slot).isoformat() for slot in range(case.slots)]
    tables = {}
    for name, columns in columns_of(case, schedule, flows_that_matter(case)).items():
        cells = {"time": times} | {
            key: (mw.round(_DECIMALS) + 0).tolist() for key, mw in columns.items()
        }
        rows = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
        tables[paths[name].name] = as_csv(rows)
    write_files(Path(out), tables)
    return paths
