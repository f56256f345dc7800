"""How the case's own fleet would give a remedy, and whether the slot is then secure."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from testbed.analysis.logged import loading_of
from testbed.analysis.scripted import had_own_incidents
from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.provenance import Action
from testbed.case.schedule import Schedule
from testbed.case.script import Incident, RemoveReserve
from testbed.dispatch.audit.findings import rule_findings
from testbed.dispatch.audit.limits import broken_limits
from testbed.dispatch.audit.terms import TOLERANCE
from testbed.dispatch.given.actions import actions_of, as_written_mw
from testbed.dispatch.given.completion import reserve_arrays
from testbed.dispatch.given.flows import flows_that_matter
from testbed.operation.headroom import deliverable_mw
from testbed.readers.case.script import script_of
from testbed.record.reading import RunFile
from testbed.replay.effects import incident_effects
from testbed.replay.probing import Probe
from testbed.replay.timeline import as_scheduled
from testbed.security.evidence import Evidence, weigh
from testbed.uncertainty.model import Draws

FALLS_SHORT = "With these changes the slot is still not shown to be secure."
_IN_A_WHAT_IF = "These changes were not simulated with the script's events."
_STALE_FLOWS = "Flows on AC ties follow the outputs, so leave their columns out of the tables."


class FleetChange(NamedTuple):
    actions: tuple[Action, ...]
    cost: float
    fault: str  # a sentence on why it is not confirmed; empty if it is
    how: str  # the actions in words, and that fault


class SlotFleet:
    """One slot's resources as they were played. `days` are all the logged ones, then a calm one."""

    def __init__(self, run: RunFile, evidence: Evidence, slot: int, days: Draws) -> None:
        self._run, self._evidence, self._slot, self._days = run, evidence, slot, days
        planned = run.dispatched.plan.schedule.named()
        played = {name: run.read(name) for name in planned if run.has(name)}
        self._day = Schedule.from_named(planned | played)
        self._given = self._day.during(slice(slot, slot + 1))
        self._script = script_of(run.script, run.case, run.path)
        spans = sorted(
            ((it.span(run.case), it) for it in self._script.event), key=lambda it: it[0].start
        )
        self._active = [incident for span, incident in spans if slot in span]
        # A user's own process may have taken any resource.
        self.case = None if had_own_incidents(run) else _case_in(run, slot, self._active)

    @cached_property
    def spare_mw(self) -> Floats:
        """The further reserve that needs no output to move, [pool]."""
        if self.case is None:
            return np.zeros(len(self._run.system.pools))
        caps_mw, system = self.case.product_cap_mw, self._run.system
        fullest = replace(self._given, **reserve_arrays(self.case, caps_mw, caps_mw))
        spare_mw = np.subtract(
            deliverable_mw(self.case, fullest), self.case.products.held_mw(self._given)
        )[: system.ways].min(axis=0)[0]
        return (spare_mw.clip(min=0) * ~self.case.products.follows_droop) @ system.pooling

    def change_for(self, sized: Floats, top_up: float) -> FleetChange | None:
        """`sized` is inertia by region, then reserve by pool. None if there is no room for it."""
        from testbed.dispatch.given.support_cost import holding_more  # Pyomo is slow to import

        if not self.case or not (found := holding_more(self.case, self._given, sized * top_up)):
            return None
        changed, cost = found
        actions = actions_of(self.case, self._given, changed)
        printed = self._as_printed(changed)
        fault = self._new_breach(self._day_with(changed)) or (
            self._failure_in_a_what_if(printed, actions, sized)
            if self._run.is_what_if
            else self._failure(self._day_with(printed))
        )
        steps = [it.text.replace(f" from {it.start} to {it.end}", "") for it in actions]
        moved = np.abs(changed.flow_mw - self._given.flow_mw)[0] > TOLERANCE
        if (moved & flows_that_matter(self.case) & ~self.case.dc_links).any():
            steps.append(_STALE_FLOWS)
        return FleetChange(actions, cost, fault, " ".join([*steps, fault]).strip())

    def _as_printed(self, changed: Schedule) -> Schedule:
        """A remedy leaves little to spare, so the last digit of an action can decide."""
        case, given = self._run.case, self._given

        def rounded(new_mw: Floats, old_mw: Floats) -> Floats:
            return old_mw + as_written_mw(new_mw - old_mw)

        held_mw = map(rounded, case.products.held_mw(changed), case.products.held_mw(given))
        return replace(
            changed,
            all_output_mw=rounded(changed.all_output_mw, given.all_output_mw),
            **reserve_arrays(case, *held_mw),
        )

    def _day_with(self, changed: Schedule) -> Schedule:
        before, after = (self._day.during(it) for it in np.s_[: self._slot, self._slot + 1 :])
        kept_mwh = changed.stored_mwh - self._given.stored_mwh
        return before.then(changed).then(replace(after, stored_mwh=after.stored_mwh + kept_mwh))

    def _new_breach(self, day: Schedule) -> str:
        """The slot was solved by itself, without its neighbours, the rules or the branches."""
        case, slot = self._run.case, self._slot
        for (rule, subject, at), amount in _excess(case, day).items():
            if amount > self._old_excess.get((rule, subject, at), 0) + TOLERANCE:
                return f"These changes break {rule} of {subject}."
        rules = rule_findings(case.during(slot, slot + 1), day.during(slice(slot, slot + 1)))
        return f"With these changes, {rules[0].subject} is beyond its limit." if rules else ""

    @cached_property
    def _old_excess(self) -> dict[tuple[str, str, int], float]:
        return _excess(self._run.case, self._day)

    def _failure_in_a_what_if(
        self, printed: Schedule, actions: tuple[Action, ...], sized: Floats
    ) -> str:
        """Only the script's replay knows its slot. So this must be the very reserve that was
        sized, on resources that neither a loss nor the script touches."""
        run, slot, case = self._run, self._slot, self._run.case
        planned_mw = run.dispatched.plan.schedule.all_output_mw[slot]
        touched = np.abs(self._given.all_output_mw[0] - planned_mw) > TOLERANCE
        touched |= run.losses.trips[list(run.by_loss(slot))].any(axis=0)
        names = {case.spec.resources[it].name for it in np.flatnonzero(touched)}
        if (
            self._script.redispatch
            or len(case.rated_ties)
            or any(isinstance(it, RemoveReserve) for it in self._active)
            or any(it.kind != "add reserve" or it.resource in names for it in actions)
        ):
            return _IN_A_WHAT_IF
        more_mw = np.subtract(case.products.held_mw(printed), case.products.held_mw(self._given))
        pooled_mw = more_mw[: run.system.ways, 0] @ run.system.pooling
        return "" if (pooled_mw >= sized[len(case.region_names) :] - 1e-9).all() else FALLS_SHORT

    def _failure(self, day: Schedule) -> str:
        """Moved output changes losses and flows, and a unit that trips takes its reserve along."""
        run, was, slot = self._run, self._evidence, self._slot
        by_loss = as_scheduled(run.case, day).by_loss(slot)
        probe = Probe(run.system, by_loss)
        found = probe.worst(self._days)
        judged = [(found.magnitudes, False)]
        if len(run.case.rated_ties):
            flows_mw = np.abs(probe.before_mw + found.settled_flow_mw(probe.before_mw))
            flows_mw = np.maximum(flows_mw, np.abs(probe.before_mw))
            judged.append((loading_of(run, slot, flows_mw)[..., None], True))
        for values, of_ties in judged:
            weighed = weigh([values[:-1]], was.limits, was.tests, was.looks, of_ties=of_ties)
            if not replace(weighed, plain=values[-1:], is_exact=was.is_exact).secure.all():
                return FALLS_SHORT
        return FALLS_SHORT if any(it.has_no_power_flow for it in by_loss.values()) else ""


def _excess(case: Case, day: Schedule) -> dict[tuple[str, str, int], float]:
    return {
        (breach.rule, breach.subject, slot): amount
        for breach in broken_limits(case, day)
        for slot, amount in zip(breach.slots.tolist(), breach.amounts.tolist(), strict=True)
    }


def _case_in(run: RunFile, slot: int, active: list[Incident]) -> Case:
    """Without what a script has taken by then."""
    case = run.case.during(slot, slot + 1)
    left = incident_effects(run.case, active)
    units, plants, stores = case.by_kind(left.in_service)
    series = case.series._replace(
        forecast_mw=case.forecast_mw * plants,
        plant_min_mw=case.series.plant_min_mw * plants,
        least_mw=np.where(units, case.least_mw, case.least_mw.clip(min=0)),
        most_mw=case.most_mw * units,
        storage_power_mw=case.storage_power_mw * stores,
        tie_limit_mw=case.tie_limit_mw * left.tie_fraction,
    )
    return replace(case, series=series)
