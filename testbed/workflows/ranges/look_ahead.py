"""Dispatch a day together with the hours after it, and keep the day."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

from testbed.case.carry import cut_short_by_outages, ready_for_outages
from testbed.case.model import Case, Series
from testbed.case.schedule import Plan
from testbed.dispatch.day import with_slot_ties
from testbed.dispatch.given.rest import with_schedule
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.exceptions import NoScheduleError
from testbed.logs import logger
from testbed.readers.case.dated import joined

log = logger(__name__)


def plan_looking_ahead(
    day: Case, ahead: Series, plan: Callable[[Case], Plan]
) -> tuple[Case, Plan, float]:
    """Also give the hours that it did look ahead.

    A later day's trouble must not count against this one. So where no schedule is found, the
    look-ahead is cut by a day, which ends it where the day before's ended.
    """
    date = day.slot_start(0).date()
    for slots in range(_slots_before_a_forced_stop(day, ahead), 0, -day.slots):
        hours = slots * day.slot_h
        try:
            whole = with_slot_ties(_extended(day, ahead, slots))
            return *_first_day(day, whole, plan(whole)), hours
        except SolverStoppedError:
            raise
        except NoScheduleError as error:
            log.warning(
                "%s looks less far ahead, as no schedule was found for %g h: %s", date, hours, error
            )
    day = with_slot_ties(day)
    return day, plan(day), 0.0


def _slots_before_a_forced_stop(day: Case, ahead: Series) -> int:
    """An outage that a unit can't follow would set its state aside, and with it today's limits."""
    slots, own = len(ahead.load_mw), cut_short_by_outages(day)

    def frees_a_unit(count: int) -> bool:
        return cut_short_by_outages(_extended(day, ahead, count)) != own

    if not frees_a_unit(slots):
        return slots
    slots = bisect_left(range(slots), True, key=frees_a_unit) - 1
    log.warning(
        "%s looks only %g h ahead, up to an outage that a unit can't get down to in time",
        day.slot_start(0).date(),
        slots * day.slot_h,
    )
    return slots


def _extended(day: Case, ahead: Series, slots: int) -> Case:
    """The stores' aims move to the end of these slots, and the contingency stays the day's."""
    span = day.spec.day.model_copy(update={"end": day.slot_start(day.slots + slots)})
    spec = day.with_a_sized_contingency.model_copy(update={"day": span})
    return replace(day, spec=spec, series=joined([day.series, ahead.during(0, slots)]))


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
    return day, with_schedule(plan, ready_for_outages(day), schedule)
