"""What a repair asks of each resource, and what that costs. It shares nothing with the model."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.provenance import Action
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.cost import costs_of

_WORTH_AN_ACTION_MW = 0.01
_WORDING = {
    "start": "Start {name} {when}, at {size}",
    "stop": "Stop {name} {when}, where it ran at {size}",
    "raise": "Raise {name} by {size} {when}",
    "lower": "Lower {name} by {size} {when}",
    "add reserve": "Hold {size} more of {product} reserve on {name} {when}",
    "release reserve": "Release {size} of {product} reserve on {name} {when}",
}


def actions_of(case: Case, given: Schedule, repaired: Schedule) -> tuple[Action, ...]:
    found = [*_of_outputs(case, given, repaired), *_of_reserve(case, given, repaired)]
    for tie in np.flatnonzero(case.dc_links):
        moved_mw = (repaired.flow_mw - given.flow_mw)[:, tie]
        kinds = _kinds(moved_mw, "raise", "lower")
        found += _actions(case, case.spec.ties[tie].name, None, kinds, moved_mw, 0 * moved_mw)
    return tuple(sorted(found, key=lambda action: (action.product is not None, action.first_slot)))


def as_written_mw(moved_mw: Floats) -> Floats:
    """What the sentence of an action in one slot says of a move."""
    return np.where(np.abs(moved_mw) > _WORTH_AN_ACTION_MW, moved_mw.round(2), 0)


def _kinds(moved_mw: Floats, up: str, down: str) -> np.ndarray:
    return np.select(
        [moved_mw > _WORTH_AN_ACTION_MW, moved_mw < -_WORTH_AN_ACTION_MW], [up, down], ""
    )


def _of_outputs(case: Case, given: Schedule, repaired: Schedule) -> Iterator[Action]:
    before, after = costs_of(case, given), costs_of(case, repaired)
    added_cost = (after.running - before.running).clip(min=0)
    moves_mw = (repaired.all_output_mw - given.all_output_mw).T
    for index, (resource, moved_mw) in enumerate(zip(case.spec.resources, moves_mw, strict=True)):
        kinds, up = _kinds(moved_mw, "raise", "lower"), resource.up_price_per_mwh
        costs = case.slot_h * resource.down_price_per_mwh * (-moved_mw).clip(min=0)
        costs += added_cost[:, index] if up is None else case.slot_h * up * moved_mw.clip(min=0)
        if index < len(case.spec.units):
            switched = 1 * repaired.committed[:, index] - given.committed[:, index]
            kinds = np.select([switched > 0, switched < 0], ["start", "stop"], kinds)
            idling = 0 if up is None else case.spec.units[index].idling_cost_per_h
            costs += case.slot_h * idling * (switched > 0)
            costs[np.abs(switched).argmax()] += max(
                after.switching[index] - before.switching[index], 0
            )
        yield from _actions(case, resource.name, None, kinds, moved_mw, costs)


def _of_reserve(case: Case, given: Schedule, repaired: Schedule) -> Iterator[Action]:
    products = case.products
    for way, moves_mw in enumerate(
        np.subtract(products.held_mw(repaired), products.held_mw(given))
    ):
        for product in np.flatnonzero(~products.follows_droop):
            moved_mw, name = moves_mw[:, product], case.spec.resources[products.hosts[product]].name
            costs = case.slot_h * products.prices[way, product] * moved_mw.clip(min=0)
            kinds = _kinds(moved_mw, "add reserve", "release reserve")
            label = f"{'downward ' if way else ''}{products.responses[product]}"
            yield from _actions(case, name, label, kinds, moved_mw, costs)


def _actions(
    case: Case, name: str, product: str | None, kinds: np.ndarray, moved_mw: Floats, costs: Floats
) -> Iterator[Action]:
    """One action for each run of slots of one kind. The arrays are [slot]."""
    for kind, group in groupby(range(case.slots), key=lambda slot: str(kinds[slot])):
        if not kind:
            continue
        slots = list(group)
        start, end = (f"{case.slot_start(slot):%H:%M}" for slot in (slots[0], slots[-1] + 1))
        end = "24:00" if end == "00:00" else end
        sizes_mw = np.abs(moved_mw[slots])
        most, least = (
            f"{mw:,.{0 if mw >= 10 else 1 if mw >= 0.1 else 2}f}"
            for mw in (sizes_mw.max(), sizes_mw.min())
        )
        if len(slots) == 1:  # the sentence is then the whole action, and must do as it is written
            most = least = f"{as_written_mw(sizes_mw)[0]:,.2f}".rstrip("0").rstrip(".")
        size = f"{most} MW" if most == least else f"{least} to {most} MW"
        span = map(case.slot_time, (slots[0], slots[-1] + 1)) if case.spans_days else (start, end)
        when = "from {} to {}".format(*span)
        text = _WORDING[kind].format(name=name, product=product, size=size, when=when)
        yield Action(
            kind=kind,
            resource=name,
            product=product,
            first_slot=case.first_slot + slots[0],
            last_slot=case.first_slot + slots[-1],
            start=start,
            end=end,
            largest_mw=sizes_mw.max(),
            cost=costs[slots].sum(),
            text=f"{text}.",
            by_slot_mw=tuple(sizes_mw.round(6).tolist()),
        )
