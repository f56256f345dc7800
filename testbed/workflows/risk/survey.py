"""Before a risk is simulated: which days there are, which losses they test, and each one's rate."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from testbed.arrays import Ints
from testbed.campaign.stored import with_settings
from testbed.case.model import Case
from testbed.case.settings import DESIGN_LOSS, NO_LOSS
from testbed.dynamics.system import system_of
from testbed.exceptions import InputError, suggest
from testbed.operation.aftermath import Aftermath
from testbed.operation.point import operating_point
from testbed.readers.case.overrides import Settings
from testbed.readers.risk.rates import Rates
from testbed.readers.tables.names import Names, some_of
from testbed.record.reading import open_run
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.timeline import as_scheduled
from testbed.security.losses import losses_of
from testbed.words import counted
from testbed.workflows.ranges.folder import read_range

EVERY_OTHER_TRIP = "*"
NO_ROW = -1
_FAULTS_NAMED = 3
_DOUBTS = {
    "no run": "No run, so the other days stand for",
    "impossible": "Left out for want of a schedule, though they may be the riskiest",
    "left out": "Left out, since the file is from other inputs",
    "does not follow": "Counted, though not following from the day before",
}


def days_of_a_range(folder: Path) -> tuple[list[Path], list[str]]:
    """The files that belong to it, and a sentence on each kind of day that is in doubt."""
    found, paths = read_range(folder, lambda run, _: run.path)
    if not paths:
        raise InputError(" ".join([f"{folder} has no finished day.", *found.doubts_in_words()]))
    doubts = [
        f"{words}, {counted(len(days), 'day')}: {some_of(days)}."
        for kind, words in _DOUBTS.items()
        if (days := [doubt.date for doubt in found.doubts if doubt.kind == kind])
    ]
    return paths, doubts


@dataclass(frozen=True, eq=False)
class Scheduled:
    """One file's schedule and errors. Its events start from nominal until given a start."""

    dispatched: DispatchedCase
    days: SampledDays
    prefault_hz: float  # as the case had it

    @classmethod
    def read(cls, path: Path, settings: Settings | None) -> "Scheduled":
        with open_run(path) as run:
            if run.is_what_if:
                raise InputError(
                    f"{path} is a what-if, whose scripted incidents have no rate. Give the run "
                    "that it came from, and list the incident as a loss with a rate"
                )
            dispatched, days = with_settings(run.dispatched, settings), run.days
        spec = dispatched.case.spec
        security = spec.security.model_copy(update={"prefault_hz": 0.0})
        case = replace(dispatched.case, spec=spec.model_copy(update={"security": security}))
        if spec.uncertainty.step == "none":
            days = SampledDays(seed=days.seed)
        return cls(replace(dispatched, case=case), days, spec.security.prefault_hz)


def loss_names(case: Case) -> list[str]:
    """As a verdict has them. A contingency of no size is the errors alone."""
    first = case.spec.design_loss.unit or (DESIGN_LOSS if case.contingency_mw.any() else NO_LOSS)
    return [first, *losses_of(case).names[1:]]


@dataclass(eq=False)
class Survey:
    """What some files hold together. The dicts without values are ordered sets."""

    first: Scheduled
    hours: float = 0.0
    pairs: int = 0  # of a slot and a loss
    longest_slots: int = 0
    tested_h: Counter[str] = field(default_factory=Counter)
    known: dict[str, None] = field(default_factory=dict)  # all that a rate may be given for
    single_trips: set[str] = field(default_factory=set)
    joint: set[str] = field(default_factory=set)
    untested: dict[str, None] = field(default_factory=dict)  # in service, with no trip of its own
    errors: dict[str, None] = field(default_factory=dict)  # in words
    measured_days: set[int] = field(default_factory=set)
    is_random: bool = False
    doubts: list[str] = field(default_factory=list)  # that a schedule could run as it stands

    def take_in(self, path: Path, day: Scheduled) -> None:
        case, first = day.dispatched.case, self.first.dispatched.case
        if (case.region_names, case.spec.nominal_hz) != (first.region_names, first.spec.nominal_hz):
            raise InputError(f"{path} has other regions or another frequency than the first day")
        spec, losses, names = case.spec, losses_of(case), loss_names(case)
        timeline = as_scheduled(case, day.dispatched.plan.schedule)
        slots, online = np.zeros(len(names), int), np.zeros(len(spec.resources), bool)
        for block in timeline.blocks:
            point = operating_point(system_of(case), timeline.operation.during(block), block.start)
            slots += Aftermath(system_of(case), point).tested.sum(axis=0)
            online |= (point.present > 0).any(axis=0)
        for loss in np.flatnonzero(slots):
            self.tested_h[names[loss]] += slots[loss] * case.slot_h
        equipment = [it.name for each in (spec.resources, spec.ties) for it in each]
        in_service = [*online, *(True for _ in spec.ties)]
        tested = set(names)
        self.untested |= {
            name: None
            for name, on in zip(equipment, in_service, strict=True)
            if on and name not in tested
        }
        self.known |= dict.fromkeys([*names, *equipment, NO_LOSS])
        self.single_trips |= set(spec.single_trips)
        parts = (losses.trips > 0).sum(1) + losses.opens.sum(1) + losses.fixed_mw.any(axis=(0, 2))
        self.joint |= {names[loss] for loss in np.flatnonzero(parts > 1)}
        origin = day.dispatched.provenance
        faults = *origin.doubts, *(breach.text for breach in origin.breaches)
        self.doubts += [
            f"{path.name} is taken as it stands. {text}" for text in faults[:_FAULTS_NAMED]
        ]
        self.hours += case.slots * case.slot_h
        self.pairs += int(slots.sum())
        self.longest_slots = max(self.longest_slots, case.slots)
        self.errors[day.days.describe(day.dispatched)] = None
        self.is_random |= not day.days.are_certain(day.dispatched)
        if day.days.measured:
            self.measured_days.add(len(day.days.measured.dates))


def match_rates(rates: Rates, survey: Survey) -> dict[str, int]:
    """Each loss's row. A rate that could not count is refused, and so is a loss without one."""
    known, rows = Names([*survey.known, DESIGN_LOSS, EVERY_OTHER_TRIP]), dict[str, int]()
    design = survey.first.dispatched.case.spec.design_loss.unit or DESIGN_LOSS
    for row, (spelling, place) in enumerate(zip(rates.names, rates.places, strict=True)):
        name = design if (name := known.find(spelling)) == DESIGN_LOSS else name
        if name not in survey.known and name != EVERY_OTHER_TRIP:
            raise InputError(
                f"{place}: '{spelling}' is no loss, resource or tie of the case. "
                + suggest(spelling, survey.known)
            )
        if rows.setdefault(name, row) != row:
            raise InputError(f"{place}: '{name}' has a rate in an earlier row too. Give it once")
    counts = rates.per_year + rates.per_event > 0
    tested_alone = NO_LOSS in survey.tested_h or not survey.is_random
    idle = [*survey.untested, *([] if tested_alone else [NO_LOSS])]
    if unused := [name for name in idle if name in rows and counts[rows[name]]]:
        raise InputError(
            f"{rates.path} has a rate for {some_of(unused)}, which the run does not test. Test "
            "units with --set security.losses=n-1, and others as [[losses]]; or take out the row"
        )
    if (usual := rows.get(EVERY_OTHER_TRIP)) is not None:
        rows = dict.fromkeys(survey.single_trips, usual) | rows
    if lacking := [name for name in survey.tested_h if name not in rows and name != NO_LOSS]:
        trips = f" A row '{EVERY_OTHER_TRIP}' serves every single trip that has none."
        raise InputError(
            f"{rates.path} has no rate for {some_of(lacking)}, which the run tests. Give each a "
            "row, with 0 to leave it out." + (trips if survey.single_trips & {*lacking} else "")
        )
    return rows


def rows_of(case: Case, rows: dict[str, int]) -> Ints:
    """[loss]. The errors alone may stand twice among a case's losses, and count once."""
    names = loss_names(case)
    found = np.array([rows.get(name, NO_ROW) for name in names])
    if names[0] in names[1:]:
        found[0] = NO_ROW
    return found
