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
from testbed.dispatch.audit.findings import rule_findings
from testbed.dispatch.audit.limits import broken_limits
from testbed.dispatch.audit.terms import TOLERANCE
from testbed.dispatch.given.actions import actions_of
from testbed.dispatch.given.completion import reserve_arrays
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


class FleetChange(NamedTuple):
    actions: tuple[Action, ...]
    cost: float
    fault: str  # a sentence on why it is not confirmed; empty if it is


class SlotFleet:
    """One slot's resources as they were played. `days` are all the logged ones, then a calm one."""

    def __init__(self, run: RunFile, evidence: Evidence, slot: int, days: Draws) -> None:
        self._run, self._evidence, self._slot, self._days = run, evidence, slot, days
        planned = run.dispatched.plan.schedule.named()
        played = {name: run.read(name) for name in planned if run.has(name)}
        self._day = Schedule.from_named(planned | played)
        self._given, self.case = self._day.during(slice(slot, slot + 1)), _case_in(run, slot)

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

    def change_for(self, added: Floats) -> FleetChange | None:
        """`added` is inertia by region, then reserve by pool. None if there is no room for it."""
        from testbed.dispatch.given.support_cost import holding_more  # Pyomo is slow to import

        if not self.case or not (found := holding_more(self.case, self._given, added)):
            return None
        changed, cost = found
        actions = actions_of(self.case, self._given, changed)
        before, after = (self._day.during(it) for it in np.s_[: self._slot, self._slot + 1 :])
        kept_mwh = changed.stored_mwh - self._given.stored_mwh
        day = before.then(changed).then(replace(after, stored_mwh=after.stored_mwh + kept_mwh))
        return FleetChange(actions, cost, self._new_breach(day) or self._failure(day, actions))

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

    def _failure(self, day: Schedule, actions: tuple[Action, ...]) -> str:
        """Moved output changes losses and flows, and a unit that trips takes its reserve along."""
        run, was, slot = self._run, self._evidence, self._slot
        if run.is_what_if:  # only the script's own replay knows its slot, so nothing may differ
            trips = np.nonzero(run.losses.trips[list(run.by_loss(slot))])[1]
            lost = {run.case.spec.resources[it].name for it in trips}
            as_sized = all(it.kind == "add reserve" and it.resource not in lost for it in actions)
            return "" if as_sized and not len(run.case.rated_ties) else _IN_A_WHAT_IF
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


def _case_in(run: RunFile, slot: int) -> Case | None:
    """Without what a script has taken by then. None if a user's process may have taken more."""
    if had_own_incidents(run):
        return None
    case, script = run.case.during(slot, slot + 1), script_of(run.script, run.case, run.path)
    spans = [(incident.span(run.case), incident) for incident in script.event]
    active = [it for span, it in sorted(spans, key=lambda pair: pair[0].start) if slot in span]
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
