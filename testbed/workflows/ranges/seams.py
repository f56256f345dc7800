"""How far a block's first day starts from the state in which the day before really ended."""

from dataclasses import replace

from testbed.analysis.range_result import Seam
from testbed.case.carry import ready_for_outages
from testbed.dispatch.audit.findings import findings
from testbed.dispatch.audit.limits import broken_limits
from testbed.workflows.ranges.continuity import StoredDay

_DECIMALS = 3  # what lies below is the solver's rounding


def seam_between(before: StoredDay, day: StoredDay) -> Seam:
    case, schedule = day.case, day.schedule
    joined = before.carried_into(case).spec
    switched, output_mw = [], 0.0
    for index, (assumed, real) in enumerate(zip(case.spec.units, joined.units, strict=True)):
        # A unit that starts free counts as having been as it is in the first slot.
        is_free = assumed.initially_on is None
        on = schedule.committed[0, index] if is_free else assumed.initially_on
        mw = schedule.output_mw[0, index] if is_free else assumed.initial_output_mw
        switched += [real.name] if on != real.initially_on else []
        output_mw += abs((mw or 0) - (real.initial_output_mw or 0))
    stores = zip(case.spec.storage, joined.storage, strict=True)
    stored_mwh = sum(abs(a.initial_energy_mwh - b.initial_energy_mwh) for a, b in stores)
    with_real_units = replace(case, spec=case.spec.model_copy(update={"units": joined.units}))
    broken = findings(case, broken_limits(ready_for_outages(with_real_units), schedule))
    return Seam(
        date=str(case.slot_start(0).date()),
        switched_units=tuple(switched),
        output_mw=round(float(output_mw), _DECIMALS),
        stored_mwh=round(stored_mwh, _DECIMALS),
        breaches=tuple(finding.text for finding in broken),
    )
