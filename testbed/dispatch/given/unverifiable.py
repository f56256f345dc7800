"""Why a given schedule can't be called secure: what would really run is another one."""

from collections.abc import Iterator

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.limits import BALANCE, RAMP, RAMP_WITH_RESERVE
from testbed.dispatch.audit.terms import Breach
from testbed.dispatch.given.balance import island_rounding_mw
from testbed.dispatch.given.completion import stretches
from testbed.dynamics.system import System
from testbed.exceptions import some_of

# These leave each slot possible by itself. Any other limit of a unit, store or link does not.
_BETWEEN_SLOTS = (
    *(RAMP, RAMP_WITH_RESERVE, "the limit on starting or stopping", "the limit on stopping"),
    *("the minimum up time", "the minimum down time", "must-run", "the final energy"),
)
# Of an island's load. A surplus may be the network's losses, and turning it down leaves more
# headroom, so more of it passes. A shortfall is made up from headroom, and so eats into reserve.
_MOST_SHORTFALL, _MOST_SURPLUS, _MOST_OF_THE_RESERVE = 0.01, 0.05, 0.02
_MOST_METERING = 0.05  # the same share, by which a load may give way either way


def unverifiable(
    case: Case, schedule: Schedule, breaches: list[Breach], digit_mw: float
) -> Iterator[str]:
    """A sentence for each reason. `breaches` are those beyond rounding."""
    spec = case.spec
    bound = {it.name for it in spec.resources} - {plant.name for plant in spec.renewables}
    bound |= {tie.name for tie in spec.ties if not tie.couples}
    infeasible = (
        b for b in breaches if b.subject in bound and b.rule not in (*_BETWEEN_SLOTS, BALANCE)
    )
    if names := dict.fromkeys(breach.subject for breach in infeasible):
        yield f"{some_of(names)} can't run as scheduled. What would run instead is not judged."
    faulty = np.zeros(case.slots, bool)
    for breach in breaches:
        faulty[breach.slots] = True
    yield from _of_the_balance(case, schedule, faulty, digit_mw)


def load_mismatches(case: Case, schedule: Schedule, demand_mw: Floats) -> Iterator[str]:
    """`demand_mw` is the load before any of it gave way.

    A region that exports meters more than its load, so it may be further off.
    """
    moved_mw, output_mw = case.load_mw - demand_mw, schedule.all_output_mw @ case.homes
    far = np.abs(moved_mw) > _MOST_METERING * np.maximum(demand_mw, output_mw) + 1e-3
    far |= np.abs(moved_mw @ case.joined) > _MOST_METERING * (demand_mw @ case.joined) + 1e-3
    if far.any():
        slot, region = divmod(int((np.abs(moved_mw) * far).argmax()), far.shape[1])
        yield (
            f"In {far.any(axis=1).sum()} of {case.slots} slots output and demand differ by over "
            f"{_MOST_METERING:.0%}, too much for metering: the load of {case.region_names[region]} "
            f"moves by {moved_mw[slot, region]:+,.1f} MW in {case.slot_label(slot)}. Look for a "
            "missing column or a wrong unit. The stated load is not judged."
        )


def _of_the_balance(
    case: Case, schedule: Schedule, faulty: Bools, digit_mw: float
) -> Iterator[str]:
    """Each [slot, region] is of the region's whole island."""
    parts = [_surplus_and_reserve(part, schedule.during(at)) for at, part in stretches(case)]
    surplus_mw, reserve_mw = np.concatenate(parts, axis=1) @ case.joined
    load_mw = case.load_mw @ case.joined
    # Stated flows may split an island's imbalance into parts that each pass as rounding.
    listed = faulty[:, None] | (np.abs(surplus_mw) > island_rounding_mw(case, digit_mw))
    advice = " If the output is metered, set schedule.balance=load."
    advice = advice if case.spec.schedule.balance == "checked" else ""
    for off_mw, most_mw, words in (
        (
            -surplus_mw,
            np.minimum(_MOST_SHORTFALL * load_mw, _MOST_OF_THE_RESERVE * reserve_mw),
            "short of",
        ),
        (surplus_mw, _MOST_SURPLUS * load_mw, "above"),
    ):
        if (far := listed & (off_mw > most_mw + 1e-3)).any():
            yield (
                f"In {far.any(axis=1).sum()} of {case.slots} slots the schedule is {words} the "
                f"load, by up to {off_mw[far].max():,.4g} MW. What would balance it is not judged."
                + advice
            )


def _surplus_and_reserve(case: Case, schedule: Schedule) -> tuple[Floats, Floats]:
    """Each is [slot, region]. Plants give their forecast at most."""
    coming_mw = schedule.all_output_mw.copy()
    case.by_kind(coming_mw).plants[:] = np.minimum(schedule.plant_output_mw, case.forecast_mw)
    surplus_mw = coming_mw @ case.homes - case.load_mw - schedule.flow_mw @ case.tie_incidence
    return surplus_mw, case.products.summed(System(case).reserves_mw(schedule)[0]) @ case.homes
