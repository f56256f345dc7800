"""A PyPSA network's generators, in MW and hours, with their state before the chosen day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from testbed.arrays import Bools, Floats
from testbed.case.base import LARGEST
from testbed.importers.common.draft import Entry
from testbed.importers.pypsa.carriers import Carrier, Carriers
from testbed.importers.pypsa.components import Components, PypsaNetwork
from testbed.importers.pypsa.fleet import DIGITS, Fleet

ROUNDING_MW = 1e-4  # of a solver's results

_INTEGRALITY_TOLERANCE = 1e-3
_LOOKED_BACK_H = 14 * 24  # for how long a unit has been on or off
_RAMPS = "up", "down", "start_up", "shut_down"
_COMMITMENT = "stand_by_cost", "start_up_cost", "shut_down_cost", "min_up_time", "min_down_time"


@dataclass(frozen=True)
class Generator:
    """Arrays are [slot]. Power is what the bus receives, whatever PyPSA's `sign`."""

    name: str
    bus: str
    label: str  # of its row in the table of carriers
    carrier: Carrier
    size_mw: float
    least_mw: Floats
    most_mw: Floats
    cost_per_mwh: float
    cost_per_mw2h: float
    ramps_mw: tuple[float, ...]  # in a slot: up, down, at a start, at a stop; infinite for none
    commitment: Entry | None  # a unit's keys; None if it is not committable
    output_before_mw: float  # NaN if unknown
    output_mw: Floats | None  # of a solved network
    status: Bools | None  # where that states one

    @property
    def is_free(self) -> bool:
        return not (self.cost_per_mwh or self.cost_per_mw2h)

    @property
    def ramps_bind(self) -> bool:
        return bool(min(self.ramps_mw[:2]) + ROUNDING_MW < self.most_mw.max() - self.least_mw.min())


def read_generators(
    network: PypsaNetwork, carriers: Carriers, fixes_static_p_set: bool, fleet: Fleet
) -> list[Generator]:
    table, day = network.generators, network.day
    sign, committable = table.number("sign", 1), table.flag("committable")
    table.refuse(sign == 0, "has a sign of 0. Give 1, or -1 for a consumer")
    table.refuse(
        committable & (table.number("p_nom_mod", 0) > 0),
        "is committed in modules of p_nom_mod. Give each module as a generator",
    )
    size = table.size("p_nom", network.is_solved)
    least, most, always_set = _range(table, size, committable, fixes_static_p_set, network)
    least, most = least * sign, most * sign
    least, most = least.where(sign > 0, most, axis=1), most.where(sign > 0, least, axis=1)
    limits = pd.DataFrame({key: table.steady(f"ramp_limit_{key}", np.nan, 0) for key in _RAMPS})
    ramps_mw = limits.mul(size * sign.abs(), axis=0).fillna(np.inf)
    costs = table.steady("marginal_cost", 0) / sign
    squares = table.steady("marginal_cost_quadratic", 0, 0) / sign**2
    terms = {
        key: table.steady(key, 0, 0 if key != "stand_by_cost" else -LARGEST) for key in _COMMITMENT
    }
    table.note_dropped({"e_sum_min": -LARGEST, "e_sum_max": LARGEST})
    for name in table.names[table.flag("maintainable")]:
        fleet.leave_out("maintenance that is to be scheduled", name)

    output = table.by_slot("p", 0) * sign if network.is_solved else None
    states = _States(network, sign, fleet)
    buses = table.bus("bus", network.buses)
    labels, types = table.text("carrier"), table.text("type")
    may_be_weather = ~committable & (most.nunique() > 1)
    generators = []
    for name in table.names:
        commitment = None
        if committable[name]:
            commitment = states.before(name) | {
                "no_load_cost_per_h": terms["stand_by_cost"][name],
                "start_cost": terms["start_up_cost"][name],
                "stop_cost": terms["shut_down_cost"][name],
                "min_up_h": terms["min_up_time"][name] * day.slot_h,
                "min_down_h": terms["min_down_time"][name] * day.slot_h,
            }
            if always_set[name]:
                commitment |= {"must_run": True, "min_down_h": 0.0}
        generators.append(
            Generator(
                name,
                buses[name],
                *carriers.of_generator(name, labels[name], types[name], may_be_weather[name]),
                min(size[name] * abs(sign[name]), LARGEST),
                least[name].to_numpy().clip(-LARGEST, LARGEST).round(DIGITS) + 0.0,
                most[name].to_numpy().clip(-LARGEST, LARGEST).round(DIGITS) + 0.0,
                costs[name],
                squares[name],
                tuple(ramps_mw.loc[name]),
                commitment,
                states.output_before_mw[name],
                None if output is None else output[name].to_numpy(),
                states.in_slots(name) if commitment else None,
            )
        )
    return generators


def _range(
    table: Components,
    size: pd.Series,
    committable: pd.Series,
    static_too: bool,
    network: PypsaNetwork,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """The least and the most in each slot, and whether `p_set` fixes every slot."""
    least, most = table.by_slot("p_min_pu", 0) * size, table.by_slot("p_max_pu", 1) * size
    table.refuse(
        (least > most + ROUNDING_MW).any() & ~committable,
        "has a p_min_pu above its p_max_pu, and is not committable",
    )
    if static_too:
        fixed = table.by_slot("p_set", np.nan)
    else:
        fixed = table.series("p_set", network.day.rows).reindex(columns=table.names)
    always = fixed.notna().all()
    table.refuse(
        committable & ~always & (fixed.fillna(0) != 0).any(),
        "is committable, with a p_set in only some snapshots. Give it in all or in none",
    )
    return fixed.fillna(least), fixed.fillna(most), always


class _States:
    """Which units are on: in a solution's slots, and before the day."""

    def __init__(self, network: PypsaNetwork, sign: pd.Series, fleet: Fleet) -> None:
        table, day = network.generators, network.day
        self._network, self._fleet, self._first = network, fleet, day.rows.start
        self._earlier = min(self._first, round(_LOOKED_BACK_H / day.slot_h))
        rows = range(self._first - self._earlier, day.rows.stop)
        # PyPSA saves no status that is 1 throughout.
        self._status = table.series("status", rows).reindex(columns=table.names, fill_value=1.0)
        self._up = table.number("up_time_before", 1, 0)
        self._down = table.number("down_time_before", 0, 0)
        self.output_before_mw = table.number("p_init", np.nan) * sign
        if self._first and network.is_solved:
            last = range(self._first - 1, self._first)
            self.output_before_mw = table.by_slot("p", 0, rows=last).iloc[0] * sign
        elif self._first:
            self.output_before_mw *= np.nan

    def in_slots(self, name: str) -> Bools | None:
        if not self._network.generators.has("status"):
            return None
        status = self._status[name].to_numpy()[self._earlier :]
        if (np.abs(status - status.round()) > _INTEGRALITY_TOLERANCE).any():
            self._fleet.assume("where a status is a fraction, output alone says it is on", name)
        return status > 1 - _INTEGRALITY_TOLERANCE

    def before(self, name: str) -> Entry:
        """The file's own state for its first snapshot; for a later day, the solution's or none."""
        network, down = self._network, self._down[name]
        is_known = network.generators.has("status") or self.output_before_mw[name] > ROUNDING_MW
        if self._first and not (network.is_solved and is_known):
            self._fleet.assume("the state before the day is unknown, so the first is free", name)
            return {"initially_on": None}
        is_on = bool(not down and self._up[name])
        held_slots = (self._up[name] if is_on else down) or np.inf
        for was_on in self._status[name][: self._earlier] > _INTEGRALITY_TOLERANCE:
            is_on, held_slots = was_on, held_slots + 1 if was_on == is_on else 1
        hours = float(held_slots * network.day.slot_h) if np.isfinite(held_slots) else None
        return {"initially_on": is_on, "initial_state_h": hours}
