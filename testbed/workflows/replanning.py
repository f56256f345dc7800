"""Judge and repair the rest of a day, from the state that its schedule has at a given time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time

import numpy as np

from testbed.analysis.verdict import Verdict
from testbed.case.carry import store_after, without
from testbed.case.model import Case
from testbed.case.provenance import Replan
from testbed.dispatch.audit.terms import TOLERANCE
from testbed.dispatch.formulation.own_constraints import OwnConstraint
from testbed.dispatch.given.rest import as_available, with_schedule
from testbed.exceptions import InputError, some_of, suggest
from testbed.files import PathLike, Paths, as_paths, check_output
from testbed.logs import warns_once
from testbed.readers.case.overrides import Settings
from testbed.readers.case.series_update import FILE_KEYS, updated_series
from testbed.readers.time.slots import next_slot
from testbed.record.reading import RunFile
from testbed.replay.dispatched import DispatchedCase
from testbed.workflows.repairing import repair_stored


@warns_once
def replan_run(
    run: PathLike,
    at: str | datetime | time,
    out: PathLike,
    *,
    series: Paths | None = None,
    unavailable: Sequence[str] = (),
    fixed: Sequence[str] = (),
    samples: int | None = None,
    settings: Settings | None = None,
    constraints: Sequence[OwnConstraint] = (),
) -> Verdict:
    """Repair the schedule in `run` from the time `at` on, and write the whole day to `out`.

    `series` holds new forecasts or limits, and the resources in `unavailable` are lost for the rest
    of the day. The result's `rest_verdict` is on the slots that were replanned, and its `verdict`
    on the whole day. Raises `NoScheduleError` if no secure rest is found. The other arguments are
    those of `repair_run`.

    `at` is `HH:MM` on the case's clock, or a full time, which a repeated hour needs. It may not be
    before that of an earlier replan. The rows of `series` go by `time` or by the run's `slot`
    numbers, and past ones are ignored; the `day` keys on reading a table can be set for it. The
    `actions` are this replan's alone: a trip, or wind that a new forecast takes away, is none. Your
    own `constraints` see the whole day, with numbers for the past, so a budget counts past use.
    """
    tables, settings = as_paths(series), dict(settings or {})
    check_output(out, tables)
    options = {key: settings.pop(key) for key in list(settings) if tables and key in FILE_KEYS}
    names = [unavailable] if isinstance(unavailable, str) else unavailable

    def from_then_on(file: RunFile, given: DispatchedCase) -> DispatchedCase:
        old, earlier = given.case, given.provenance.replan or Replan(first_slot=0)
        first, opens_then = next_slot(old, at)
        _require_open(file, first, earlier)
        lost = tuple(dict.fromkeys([*earlier.unavailable, *_known(old, names)]))
        new, notes = updated_series(tables, old, first, options) if tables else (old.series, [])
        case = without(replace(old, series=new), lost, first)
        if not opens_then:
            notes.append(
                f"{at} is inside {old.slot_label(first - 1)}, which is under way. It is judged as "
                "it was scheduled, without these changes."
            )
        if lost:
            notes.append(f"Unavailable for the rest of the day: {some_of(lost)}.")
        if not all(map(np.array_equal, case.series, old.series)):
            given = _under(case, given, first)
            notes += _of_what_follows(old, given.case)
        replan = Replan(first_slot=first, unavailable=lost, notes=tuple(notes))
        return replace(given, provenance=given.provenance.model_copy(update={"replan": replan}))

    return repair_stored(run, out, fixed, samples, settings, constraints, from_then_on)


def _require_open(file: RunFile, first: int, earlier: Replan) -> None:
    if file.is_what_if:
        raise InputError(
            f"{file.path} is a what-if, whose scripted events a replan can't take over. Replan the "
            "run that it came from, and give the events as --unavailable and --series"
        )
    if first < earlier.first_slot:
        raise InputError(
            f"{file.path} was replanned from {file.case.slot_label(earlier.first_slot)}, so all "
            "before that is past. Give that time or a later one, or replan the run it came from"
        )


def _known(case: Case, names: Sequence[str]) -> Sequence[str]:
    known = [resource.name for resource in case.spec.resources]
    for name in (name for name in names if name not in known):
        if any(tie.name == name for tie in case.spec.ties):
            raise InputError(
                f"'{name}' is a tie, and only a resource can be unavailable. To limit its "
                f"scheduled flow, give the series a column {name}_limit_mw"
            )
        raise InputError(f"'{name}' is no resource of the case. {suggest(name, known)}")
    return names


def _under(case: Case, given: DispatchedCase, first: int) -> DispatchedCase:
    """The schedule as the new series leaves it. A store without power ends the day as it is."""
    old = given.case
    schedule = as_available(old, case, given.plan.schedule)
    stores = list(case.spec.storage)
    for index in np.flatnonzero(~case.storage_power_mw[first:].any(axis=0)):
        store = stores[index]
        now = store_after(store, schedule.stored_mwh[first - 1, index]) if first else store
        stores[index] = store.model_copy(update={"final_energy_mwh": now.initial_energy_mwh})
    # A loss that follows the peak load would otherwise change in the past too.
    same_loss = np.array_equal(old.contingency_mw, case.contingency_mw)
    spec = old.spec if same_loss else old.with_a_sized_contingency
    case = replace(case, spec=spec.model_copy(update={"storage": tuple(stores)}))
    return replace(given, case=case, plan=with_schedule(given.plan, case, schedule))


def _of_what_follows(old: Case, new: Case) -> Iterator[str]:
    if old.spec.contingency != new.spec.contingency:
        yield f"The contingency stays {old.contingency_mw.sum():,.0f} MW, by the former peak load."
    for before, after in zip(old.spec.storage, new.spec.storage, strict=True):
        if abs(before.aim_mwh - after.aim_mwh) > TOLERANCE:
            yield f"{after.name} has no power, and keeps its {after.aim_mwh:,.1f} MWh."
