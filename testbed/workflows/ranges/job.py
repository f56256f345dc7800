"""One day of a range, as a job that carries all it needs and so can run on any machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

from testbed.analysis.day_summary import summary_of
from testbed.analysis.verdict import Verdict
from testbed.campaign.workers import require_versions
from testbed.case.carry import ready_for_outages
from testbed.case.model import Case, Series
from testbed.case.provenance import InRange, Provenance
from testbed.case.schedule import Plan
from testbed.dispatch.audit.cost import costs_of
from testbed.dispatch.day import plan_day, with_slot_ties
from testbed.dispatch.formulation.own_constraints import OwnConstraint, names_of
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.exceptions import NoScheduleError
from testbed.logs import collected_warnings, logger
from testbed.network.reduction import warn_of_an_unsound_network
from testbed.readers.case.dated import joined
from testbed.record.reading import open_run
from testbed.record.writing import write_run, write_schedule, write_summary
from testbed.replay.batches import days_per_batch, replay_in_turn
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.timeline import as_scheduled
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.sampling import CaseErrors, case_errors
from testbed.workflows.keeping import replay_or_keep

log = logger(__name__)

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
    with TemporaryDirectory(".tmp", ".", job.out.parent) as folder:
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

    def planned(case: Case) -> tuple[Case, Plan]:
        case = with_slot_ties(case)
        return case, plan_day(case, errors, job.surrogate, job.seed, None, job.constraints)

    found = None
    if place and (slots := len(job.ahead.load_mw)):
        try:
            found = _first_day(job.case, *planned(_with_the_hours_ahead(job.case, job.ahead)))
            place = place.model_copy(update={"looked_ahead_h": slots * job.case.slot_h})
        except SolverStoppedError:
            raise
        except NoScheduleError as error:  # the next day's trouble must not count against this one
            day = job.case.slot_start(0).date()
            log.warning(
                "%s is planned without a look-ahead, as none was found with it: %s", day, error
            )
    case, plan = found or planned(job.case)
    provenance = Provenance(constraints=names_of(job.constraints), in_range=place)
    return DispatchedCase(case, errors, job.surrogate, plan, job.seed, provenance)


def _with_the_hours_ahead(day: Case, ahead: Series) -> Case:
    """The stores' aims move to the end of these hours, and the contingency stays the day's."""
    series = joined([day.series, ahead])
    span = day.spec.day.model_copy(update={"end": day.slot_start(len(series.load_mw))})
    spec = day.with_a_sized_contingency.model_copy(update={"day": span})
    return replace(day, spec=spec, series=series)


def _first_day(day: Case, whole: Case, plan: Plan) -> tuple[Case, Plan]:
    """Its stores must end where they were planned to, since the next day starts from there."""
    schedule = plan.schedule.during(slice(day.slots))
    ends_mwh = schedule.stored_mwh[-1].clip(day.stores.empty_mwh, day.stores.full_mwh).tolist()
    stores = tuple(
        store.model_copy(update={"final_energy_mwh": mwh})
        for store, mwh in zip(day.spec.storage, ends_mwh, strict=True)
    )
    spec = day.spec.model_copy(update={"storage": stores})
    day = replace(day, spec=spec, series=whole.series.during(0, day.slots))
    energy, commitment, reserve = costs_of(ready_for_outages(day), schedule).totals
    return day, replace(
        plan,
        schedule=schedule,
        energy_cost=energy,
        commitment_cost=commitment,
        reserve_cost=reserve,
    )
