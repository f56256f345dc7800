"""What the case's own fleet would charge for a remedy."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.case.script import KINDS
from testbed.readers.case.script import script_of
from testbed.record.reading import RunFile
from testbed.replay.effects import incident_effects


def remedy_cost(run: RunFile, slot: int, added: Floats) -> float | None:
    """`added` is inertia by region, then reserve by pool."""
    from testbed.dispatch.given.support_cost import cost_of_more  # Pyomo is slow to import

    case = _case_in(run, slot)
    return cost_of_more(case, _schedule_in(run, slot), added) if case else None


def _schedule_in(run: RunFile, slot: int) -> Schedule:
    """As it was played."""
    planned = run.dispatched.plan.schedule.named()
    played = {name: run.read(name) for name in planned if run.has(name)}
    return Schedule.from_named(planned | played).during(slice(slot, slot + 1))


def _case_in(run: RunFile, slot: int) -> Case | None:
    """Without what a script has taken by then. None if a user's process may have taken more."""
    case = run.case.during(slot, slot + 1)
    script = script_of(run.script, run.case, run.path)
    if np.isin(run.read("log_kind"), list(KINDS)).sum() > len(script.event):
        return None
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
