"""One day of a range, as a job that carries all it needs and so can run on any machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

from testbed.analysis.day_summary import summary_of
from testbed.analysis.verdict import Verdict
from testbed.campaign.workers import require_versions
from testbed.case.model import Case, Series
from testbed.case.provenance import InRange, Provenance
from testbed.case.schedule import Plan
from testbed.dispatch.day import plan_day
from testbed.dispatch.formulation.own_constraints import OwnConstraint, names_of
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.exceptions import NoScheduleError
from testbed.files import scratch_folder_in
from testbed.logs import collected_warnings
from testbed.network.reduction import warn_of_an_unsound_network
from testbed.record.reading import open_run
from testbed.record.writing import write_run, write_schedule, write_summary
from testbed.replay.batches import days_per_batch, replay_in_turn
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.timeline import as_scheduled
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.sampling import CaseErrors, case_errors
from testbed.workflows.keeping import replay_or_keep
from testbed.workflows.ranges.look_ahead import plan_looking_ahead

Log = Literal["full", "summary", "schedule"]


@dataclass(frozen=True, eq=False)
class DayJob:
    out: Path
    case: Case  # with the state that it starts from
    ahead: Series  # the slots after it that its dispatch looks at
    place: InRange | None
    errors: CaseErrors | None  # None for synthetic ones, which are fitted to each day
    surrogate: Surrogate | None
    constraints: Sequence[OwnConstraint]
    seed: int
    samples: int
    log: Log


class DayEnding(NamedTuple):
    verdict: Verdict | None = None  # of a day that was replayed
    impossible: str | None = None  # why it has no schedule


def run_job(job: DayJob) -> DayEnding:
    try:
        dispatched = _dispatched(job)
    except SolverStoppedError:  # it says nothing of the day
        raise
    except NoScheduleError as error:
        return DayEnding(impossible=str(error))
    days = SampledDays(seed=job.seed)
    if job.log == "schedule":
        write_schedule(job.out, dispatched, as_scheduled(dispatched.case, dispatched.plan.schedule))
        return DayEnding()
    if job.log == "full":
        return DayEnding(replay_or_keep(job.out, dispatched, days, job.samples))
    with scratch_folder_in(job.out.parent) as folder:
        full, size = Path(folder, job.out.name), days_per_batch(dispatched.case, job.samples)
        write_run(full, dispatched, days, replay_in_turn(dispatched, days, job.samples, size))
        with open_run(full) as run:
            summary = summary_of(run)
            write_summary(job.out, run, summary.model_dump_json().encode())
    return DayEnding(summary.verdict)


def run_job_elsewhere(job: DayJob, versions: str) -> tuple[DayEnding, bytes, list[str]]:
    """On a worker, which may not see the range's folder. It gives the file and its warnings too."""
    require_versions(versions)
    with TemporaryDirectory() as folder, collected_warnings() as warnings:
        path = Path(folder, "day.nc")
        ending = run_job(replace(job, out=path))
        return ending, b"" if ending.impossible else path.read_bytes(), list(warnings)


def _dispatched(job: DayJob) -> DispatchedCase:
    warn_of_an_unsound_network(job.case)
    errors, place = job.errors or case_errors(job.case, None), job.place

    def plan(case: Case) -> Plan:
        return plan_day(case, errors, job.surrogate, job.seed, None, job.constraints)

    case, found, hours = plan_looking_ahead(job.case, job.ahead, plan)
    place = place and place.model_copy(update={"looked_ahead_h": hours})
    provenance = Provenance(constraints=names_of(job.constraints), in_range=place)
    return DispatchedCase(case, errors, job.surrogate, found, job.seed, provenance)
