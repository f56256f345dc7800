"""Judge a schedule by the manual's rules, from plain data. Nothing here is from `testbed`.

It knows stated ties, and responses with a lag, a turbine and a deadband. It expects every region
to have load and load damping, and the case to state its limits, `beta` and RoCoF window.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from validation.judge import swing

Entry = dict[str, Any]
Table = dict[str, np.ndarray]  # a value for each slot, by name

KINDS = "units", "interconnectors", "renewables", "storage"
LIMITS = {
    "nadir": "nadir_limit_hz",
    "rocof": "rocof_limit_hz_per_s",
    "settled": "settled_limit_hz",
    "zenith": "zenith_limit_hz",
}
ROUNDING = 0.02  # of a resource's size: the most that `verify` lets an output pass its range by
NOTHING_MW = 1e-6


class System(NamedTuple):
    case: Entry  # with the keys of a case file
    series: Table

    def resources(self) -> list[Entry]:
        return [{**entry, "list": kind} for kind in KINDS for entry in self.case.get(kind, [])]


class Schedule(NamedTuple):
    """As stated, and so not to be trusted. Each table has every resource."""

    committed: Table
    output_mw: Table
    reserve_mw: Table
    down_reserve_mw: Table
    flow_mw: Table  # by tie; only those of DC links are read


class Days(NamedTuple):
    """Forecast minus actual, and the part of it that comes as a step: [day, slot, region]."""

    error_mw: np.ndarray
    step_mw: np.ndarray


class Usage(NamedTuple):
    """Shares of the limits, each the worst over the losses. A collapse is infinite."""

    frequency: np.ndarray  # [day, slot, region, limit]; 0 where the case has none
    ties: np.ndarray  # [day, slot, tie, direction]; 0 without a rating
    has_bare_region: np.ndarray  # [slot]: some loss leaves a region without inertia

    def cvar(self, beta: float) -> float:
        """The highest of any slot, region and tie; of one day, that day's own value."""
        days = len(self.frequency)
        shares = np.hstack([self.frequency.reshape(days, -1), self.ties.reshape(days, -1)])
        tail = max(1, round((1 - beta) * days))
        return float(np.sort(shares, axis=0)[-tail:].mean(axis=0).max())


class Held(NamedTuple):
    """What one resource really offers in one slot."""

    can_run: bool
    output_mw: float
    response: np.ndarray  # [its two responders, 3], as in `swing.Events`
    energy_mws: float
    room_mw: float  # for that inertia's power; infinite for a synchronous machine


def held(system: System, schedule: Schedule, resource: Entry, slot: int) -> Held:
    case, name, kind = system.case, resource["name"], resource["list"]
    output_mw = schedule.output_mw[name][slot]
    up_mw, down_mw = schedule.reserve_mw[name][slot], schedule.down_reserve_mw[name][slot]
    judges_rises = "zenith_limit_hz" in case["security"]
    available_mw = system.series.get(f"{name}_available_mw", np.full(slot + 1, np.inf))[slot]
    online, converter_mw = True, np.inf

    if kind == "units":
        size_mw = resource["max_output_mw"]
        base_mva = resource.get("rating_mva", size_mw)
        least_mw, most_mw = resource.get("min_output_mw", 0), min(size_mw, available_mw)
        wanted = schedule.committed[name][slot] or output_mw > NOTHING_MW
        online = wanted and available_mw > 0 and available_mw >= least_mw
    elif kind == "interconnectors":
        least_mw, most_mw = -resource["export_limit_mw"], resource["import_limit_mw"]
        size_mw, base_mva = max(-least_mw, most_mw), 0
    elif kind == "renewables":
        size_mw, least_mw = resource["capacity_mw"], 0
        most_mw = base_mva = system.series[f"{name}_mw"][slot]
        if resource["kind"] == "other":
            online = max(output_mw, up_mw) > NOTHING_MW
        else:
            converter_mw = size_mw
    else:
        size_mw = base_mva = resource["power_mw"]
        most_mw = min(size_mw, available_mw)
        least_mw = -most_mw
        spare_mw, space_mw = _energy_limits_mw(system, resource, schedule.output_mw[name], slot)
        up_mw, down_mw = min(up_mw, spare_mw), min(down_mw, space_mw)
        if not resource.get("synchronous"):
            converter_mw = most_mw
        elif output_mw > NOTHING_MW:
            least_mw = resource["min_output_mw"]
        else:
            online, up_mw, down_mw = output_mw < -NOTHING_MW, 0, 0

    if not online:
        return Held(
            abs(output_mw) <= ROUNDING * size_mw + NOTHING_MW, output_mw, np.zeros((2, 3)), 0, 0
        )
    headroom_mw, footroom_mw = most_mw - output_mw, output_mw - least_mw
    can_run = min(headroom_mw, footroom_mw) >= -ROUNDING * size_mw - NOTHING_MW
    if name == case.get("contingency", {}).get("unit"):
        return Held(can_run, output_mw, np.zeros((2, 3)), 0, 0)

    droop_mw_per_hz = size_mw / (resource.get("droop_fraction", 0.05) * case["nominal_hz"])
    response = np.zeros((2, 3))
    if "response" not in resource:
        up_mw = down_mw = 0
    elif kind == "units" and case.get("physics", {}).get("governors") == "fixed-droop":
        cap_mw = resource.get("max_reserve_mw", size_mw)
        response[0] = droop_mw_per_hz, *np.clip([headroom_mw, footroom_mw], 0, cap_mw)
    else:
        full_hz = case["responses"][resource["response"]].get("full_activation_hz", 0.5)
        cap_mw = min(resource.get("max_reserve_mw", droop_mw_per_hz * full_hz), size_mw)
        up_mw = max(min(up_mw, cap_mw, headroom_mw), 0)
        down_mw = max(min(down_mw, cap_mw, footroom_mw), 0)
        if judges_rises:  # downward reserve is then a product of its own
            response[:] = (up_mw / full_hz, up_mw, 0), (down_mw / full_hz, 0, down_mw)
        else:
            response[0] = up_mw / full_hz, up_mw, up_mw

    room_mw = converter_mw - output_mw - up_mw
    if judges_rises and np.isfinite(converter_mw):
        room_mw = min(room_mw, footroom_mw - down_mw)
    energy_mws = resource.get("inertia_s", 0) * base_mva
    return Held(can_run, output_mw, response, energy_mws, room_mw if room_mw > NOTHING_MW else 0)


def _energy_limits_mw(
    system: System, store: Entry, output_mw: np.ndarray, slot: int
) -> tuple[float, float]:
    """How much more, and less, a store could give for a slot's length, from any time in it."""
    slot_h = system.case["day"]["slot_minutes"] / 60
    into, out_of = store.get("charge_efficiency", 0.95), store.get("discharge_efficiency", 0.95)
    drawn_mwh = slot_h * np.where(output_mw > 0, output_mw / out_of, output_mw * into)
    ends_mwh = [store["initial_energy_mwh"] - drawn_mwh[:end].sum() for end in (slot, slot + 1)]
    return min(ends_mwh) * out_of / slot_h, (store["energy_mwh"] - max(ends_mwh)) / into / slot_h


def losses(system: System) -> Iterator[Entry]:
    """Every credible loss, with the keys of a listed one."""
    case = system.case
    if design := case.get("contingency"):
        units = {unit["name"]: unit for unit in case["units"]}
        size_mw = units[design["unit"]]["max_output_mw"] if "unit" in design else design["size_mw"]
        yield {"region": design["region"], "size_mw": size_mw}
    yield from case.get("losses", [])
    every_trip = case["security"].get("losses") == "n-1"
    if every_trip:
        for resource in system.resources():
            if resource.get("credible_loss", resource["list"] in ("units", "interconnectors")):
                yield {"trips": [resource["name"]]}
        for tie in case.get("ties", []):
            if tie.get("credible_loss", tie["synchronizing_mw_per_rad"] == 0):
                yield {"trips": [tie["name"]]}
    if every_trip or case.get("losses") or "zenith_limit_hz" in case["security"]:
        yield {}  # errors alone


class Grid:
    """The regions, with the ties that are closed."""

    def __init__(self, case: Entry, opened: list[str]) -> None:
        regions, ties = [region["name"] for region in case["regions"]], case.get("ties", [])
        self.closed = np.array([tie["name"] not in opened for tie in ties], bool)
        ends = [[(name == t["from"]) - (name == t["to"]) for name in regions] for t in ties]
        self.ends = np.reshape(ends, (len(ties), len(regions)))  # +1 where a flow leaves
        self.mw_per_rad = self.closed * [tie["synchronizing_mw_per_rad"] for tie in ties]
        self.coupling = self.ends.T * self.mw_per_rad @ self.ends
        mw_per_hz = self.closed * [tie.get("damping_mw_per_hz", 0) for tie in ties]
        self.damping = self.ends.T * mw_per_hz @ self.ends
        labels = connected_components(self.coupling != 0)[1]
        self.island = (labels[:, None] == labels).astype(float)

    def flows_mw(self, surplus_mw: np.ndarray) -> np.ndarray:
        angles = surplus_mw @ np.linalg.pinv(self.coupling, rcond=1e-9)
        return angles @ self.ends.T * self.mw_per_rad


class Slot:
    """One slot's operating point."""

    def __init__(self, system: System, schedule: Schedule, slot: int) -> None:
        self.case, self.resources, self.slot = system.case, system.resources(), slot
        self.regions = [region["name"] for region in self.case["regions"]]
        self.held = [held(system, schedule, resource, slot) for resource in self.resources]
        self.location = np.equal.outer([r["region"] for r in self.resources], self.regions) * 1.0
        self.output_mw = np.array([each.output_mw for each in self.held])
        self.load_mw = np.array([system.series[f"{name}_load_mw"][slot] for name in self.regions])
        self.erring_mw = np.array(
            [
                system.series[f"{each['name']}_mw"][slot]
                if each["list"] == "renewables" and each.get("has_error", True)
                else 0
                for each in self.resources
            ]
        )
        grid, ties = Grid(self.case, []), self.case.get("ties", [])
        links_mw = (grid.mw_per_rad == 0) * [schedule.flow_mw[tie["name"]][slot] for tie in ties]
        surplus_mw = self.output_mw @ self.location - self.load_mw - links_mw @ grid.ends
        excess = grid.island @ surplus_mw / (grid.island @ self.load_mw)
        self.flow_mw = links_mw + grid.flows_mw(surplus_mw - excess * self.load_mw)
        self.can_run = (
            all(each.can_run for each in self.held)
            and -0.01 <= excess.min() <= excess.max() <= 0.05
            and (abs(links_mw) <= [(1 + ROUNDING) * tie["limit_mw"] for tie in ties]).all()
        )

    @cached_property
    def responders(self) -> swing.Responders:
        responses = [self.case["responses"].get(r.get("response"), {}) for r in self.resources]
        defaults = {"lag_s": 1, "lead_s": 0, "reheat_s": 0, "deadband_hz": 0}
        terms = [[each.get(key, value) for each in responses] for key, value in defaults.items()]
        return swing.Responders(self.location.repeat(2, axis=0), *np.repeat(terms, 2, axis=1))

    def after(
        self, loss: Entry, grid: Grid, initial_hz: float, days: Days
    ) -> tuple[swing.Events, np.ndarray]:
        """The loss's event on each day, and the inertia that it leaves, [day, region]."""
        nominal_hz, location = self.case["nominal_hz"], self.location
        error_mw, step_mw = (values[:, self.slot] for values in days)
        tripped = np.array(
            [
                (each["name"] in loss.get("trips", ()))
                * (1 if loss.get("whole") else each.get("trip_fraction", 1))
                for each in self.resources
            ]
        )
        # A region's error falls on its plants by their forecasts. Arrays become [day, resource].
        forecast_mw = np.maximum(self.erring_mw @ location, NOTHING_MW)
        own_error_mw, own_step_mw = (
            mw / forecast_mw @ location.T * self.erring_mw for mw in (error_mw, step_mw)
        )
        weather = np.clip(1 - own_error_mw / np.maximum(self.erring_mw, NOTHING_MW), 0, 1)
        produced_mw = self.output_mw - (own_error_mw - own_step_mw)
        produced_mw = np.where(self.erring_mw > 0, np.maximum(produced_mw, 0), produced_mw)

        sized_mw = loss.get("size_mw", 0) * np.equal(self.regions, loss.get("region", ""))
        deficit_mw = step_mw + sized_mw + tripped * (produced_mw - own_step_mw) @ location
        deficit_mw -= self.flow_mw * ~grid.closed @ grid.ends
        load_left_mw = np.maximum(self.load_mw + np.minimum(sized_mw, 0), 0)
        per_hz = np.array([region["damping_fraction_per_hz"] for region in self.case["regions"]])

        # What held the offset stays, so that a trip also takes the response that it was giving.
        response = np.vstack([each.response for each in self.held]).T
        response = response * weather.repeat(2, axis=1)[:, None]
        before_hz = np.full_like(step_mw, initial_hz)
        given_mw = swing.steady_mw(self.responders, response, before_hz)
        deficit_mw += given_mw @ self.responders.location
        deficit_mw -= per_hz * self.load_mw * initial_hz

        key = "rocof_limit_hz_per_s"
        limit_hz_per_s = max(self.case["security"][key], loss.get(key, 0))
        inertia = np.array(
            [min(2 * h.energy_mws / nominal_hz, h.room_mw / limit_hz_per_s) for h in self.held]
        )
        motors_s = np.array([region.get("load_inertia_s", 0) for region in self.case["regions"]])
        inertia = inertia * weather * (1 - tripped) @ location
        inertia += 2 * motors_s * load_left_mw / nominal_hz
        distinct, which = np.unique(inertia, axis=0, return_inverse=True)

        def daily(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, (len(step_mw), *values.shape))

        events = swing.Events(
            before_hz[:, :1],
            deficit_mw,
            np.array([swing.mobility(row, grid.coupling) for row in distinct])[which.ravel()],
            daily(per_hz * load_left_mw),
            daily(grid.coupling),
            daily(grid.damping),
            daily(grid.island),
            response * (1 - tripped).repeat(2),
        )
        return events, inertia


def slots(system: System, schedule: Schedule) -> list[Slot]:
    count = len(next(iter(system.series.values())))
    return [Slot(system, schedule, slot) for slot in range(count)]


def usage(system: System, schedule: Schedule, days: Days | None = None) -> Usage:
    """Simulate every loss in every slot, on these days or else with no forecast error."""
    security, points = system.case["security"], slots(system, schedule)
    days = days or Days(*np.zeros((2, 1, len(points), len(system.case["regions"]))))
    offset_hz = security.get("prefault_hz", 0)
    starts_hz = sorted({-offset_hz, offset_hz if "zenith_limit_hz" in security else -offset_hz})
    tested = [(loss, Grid(system.case, loss.get("trips", []))) for loss in losses(system)]
    made = [
        point.after(loss, grid, start_hz, days)
        for start_hz in starts_hz
        for loss, grid in tested
        for point in points
    ]
    events = swing.Events(*map(np.concatenate, zip(*(events for events, _ in made), strict=True)))
    responders = points[0].responders
    found = swing.simulate(responders, events, security["rocof_window_s"])

    def unfolded(values: np.ndarray) -> np.ndarray:
        """As [start, loss, slot, day, region]."""
        return values.reshape(len(starts_hz), len(tested), len(points), len(days.step_mw), -1)

    fall, rise, falling, rising = map(unfolded, found)
    settled, surplus_mw = map(unfolded, swing.equilibrium(responders, events))
    inertia = np.concatenate([inertia for _, inertia in made])
    collapses = unfolded(swing.apply(events.island, inertia) == 0).max(axis=0)
    ratings_mw = [tie.get("emergency_rating_mw", np.inf) for tie in system.case.get("ties", [])]
    before_mw = np.array([point.flow_mw for point in points])[:, None]
    frequency, flows_mw = [], []
    for at, (loss, grid) in enumerate(tested):
        limits = [(security | loss).get(key, np.inf) for key in LIMITS.values()]
        magnitudes = [  # falls start below nominal, and rises above
            np.maximum(fall[0, at], -settled[0, at]),
            np.maximum(falling[0, at], rising[-1, at] * ("zenith_limit_hz" in security)),
            -settled[0, at],
            np.maximum(rise[-1, at], settled[-1, at]),
        ]
        shares = np.stack(magnitudes, axis=-1) / limits
        frequency.append(np.where(collapses[at, ..., None], np.inf, shares))
        after_mw = before_mw * grid.closed + grid.flows_mw(surplus_mw[:, at])
        flows_mw += [*after_mw, np.broadcast_to(before_mw, after_mw[0].shape)]
    ties = np.stack([np.max(flows_mw, axis=0), -np.min(flows_mw, axis=0)], axis=-1)
    return Usage(
        np.max(frequency, axis=0).clip(0).swapaxes(0, 1),
        (ties / np.reshape(ratings_mw, (-1, 1))).swapaxes(0, 1),
        unfolded(inertia == 0).max(axis=(0, 1, 3, 4)),
    )
