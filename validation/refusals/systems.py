"""Odd small systems, each made around a schedule that is then known to be secure.

The schedule comes first, drawn at random with no solver. The loads are what it serves, and the
limits lie a little above the CVaRs that a replay of it shows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.case.model import Case, Series
from testbed.case.schedule import Schedule
from testbed.dispatch.audit import audit
from testbed.dynamics.system import System
from testbed.readers.case.loading import checked_spec
from testbed.replay.setup import slot_events
from testbed.replay.timeline import undisturbed_timeline
from testbed.security.evidence import Evidence, weigh_outcomes
from testbed.security.limits import Limits
from testbed.security.violations import Outcome
from testbed.uncertainty.sampling import CaseErrors, case_errors, sample_days
from testbed.uncertainty.streams import Purpose

Entry = dict[str, Any]

DAYS = 8000
_ROOM = 1.0, 1.1  # of a limit over the known schedule's upper bound
_RESPONSES = {
    "steam": {"lag_s": 0.3, "lead_s": 2.1, "reheat_s": 7.0, "deadband_hz": 0.015},
    "slow": {"lag_s": 1.5, "deadband_hz": 0.02},
    "lagging": {"lag_s": 0.2, "reheat_s": 0.3},  # enough of it is unstable
    "battery": {"lag_s": 0.1, "deadband_hz": 0.05, "full_activation_hz": 0.3},
    "relay": {"lag_s": 0.1, "deadband_hz": 0.4, "full_activation_hz": 0.02},
}


@dataclass(frozen=True, eq=False)
class Known:
    document: Entry
    series: Series
    errors: CaseErrors
    cost: float  # of the known schedule

    @property
    def case(self) -> Case:
        return Case(checked_spec(self.document, self.document["name"]), self.series)


def known_secure(seed: int) -> Known:
    """Draws go on until the schedule neither collapses nor swings ever wider."""
    draw = np.random.default_rng([seed, 10])
    while True:
        document = _equipment(draw, f"system {seed}")
        series, schedule = _operate(draw, document)
        if series.load_mw.min() <= 0:
            continue
        case = Case(checked_spec(document, "made"), series)
        if not _holds_without_errors(case, schedule):  # spares most draws the fit
            continue
        errors = case_errors(case, None)
        shown = replayed(case, errors, schedule, seed)
        nadir_hz, rocof = shown.cvar_bound.max(axis=(0, 1)) * draw.uniform(*_ROOM, 2)
        if not 0.05 < nadir_hz < 2 or rocof > 5:
            continue
        document["security"] = {"nadir_limit_hz": nadir_hz, "rocof_limit_hz_per_s": rocof}
        case = Case(checked_spec(document, "made"), series)
        checked = audit(case, schedule)
        assert not checked.breaches, checked.breaches[0]
        if replayed(case, errors, schedule, seed).secure.all():
            return Known(document, series, errors, checked.total_cost)


def _holds_without_errors(case: Case, schedule: Schedule) -> bool:
    limits, calm = Limits.of(case.spec), np.zeros((1, len(case.region_names)))
    setups = map(undisturbed_timeline(case, schedule).setup, range(case.slots))
    batches = (slot_events(System(case), setup, calm, calm).batch for setup in setups)
    return all(Outcome.simulate(b, limits).depth_hz(limits).max() < 1 for b in batches)


def replayed(case: Case, errors: CaseErrors, schedule: Schedule, seed: int) -> Evidence:
    days = sample_days(case, errors, seed, Purpose.REPLAY, range(DAYS))
    system, limits = System(case), Limits.of(case.spec)
    batches = (
        slot_events(system, setup, days.error_mw[:, slot], days.step_mw[:, slot]).batch
        for slot, setup in enumerate(
            map(undisturbed_timeline(case, schedule).setup, range(case.slots))
        )
    )
    return weigh_outcomes((Outcome.simulate(b, limits) for b in batches), limits, case.tests)


def with_an_option(known: Known, seed: int) -> tuple[str, Known]:
    """One more thing that the dispatcher may use or leave, so the known schedule stays secure."""
    draw, document = np.random.default_rng([seed, 11]), dict(known.document)
    option = str(draw.choice(["a unit", "higher caps on reserve", "wider ties", "a larger unit"]))
    units, region = document["units"], draw.choice([r["name"] for r in document["regions"]])
    if option == "a unit":
        document["units"] = [*units, _unit(draw, "added", str(region))]
    elif option == "higher caps on reserve":
        document["units"] = [u | {"droop_fraction": u["droop_fraction"] / 2} for u in units]
    elif option == "wider ties":
        document["ties"] = [tie | {"limit_mw": 3 * tie["limit_mw"]} for tie in document["ties"]]
    else:
        most_mw, (least, (top_mw, cost)) = 1.1 * units[0]["max_output_mw"], units[0]["cost_curve"]
        curve = [least, [top_mw, cost], [most_mw, 1.5 * cost]]
        larger = {"max_output_mw": most_mw, "rating_mva": top_mw, "cost_curve": curve}
        document["units"] = [units[0] | larger, *units[1:]]
    return option, Known(document, known.series, known.errors, known.cost)


def _unit(draw: np.random.Generator, name: str, region: str) -> Entry:
    most_mw, price = round(draw.uniform(40, 400)), draw.uniform(15, 120)
    least_mw, no_load = round(most_mw * draw.uniform(0, 0.5)), most_mw * draw.uniform(0, 10)
    return {
        "name": name,
        "region": region,
        "min_output_mw": least_mw,
        "max_output_mw": most_mw,
        "inertia_s": draw.uniform(1.5, 8),
        "response": ["steam", "steam", "slow", "lagging", "relay", None][draw.integers(6)],
        "droop_fraction": draw.uniform(0.02, 0.08),
        "reserve_cost_per_mwh": draw.uniform(0, 12),
        "start_cost": most_mw * draw.uniform(0, 20),
        "cost_curve": [[mw, no_load + price * mw] for mw in (least_mw, most_mw)],
    }


def _equipment(draw: np.random.Generator, name: str) -> Entry:
    regions = [f"r{z}" for z in range(draw.integers(1, 5))]
    units = [_unit(draw, f"{r}u{i}", r) for r in regions for i in range(draw.integers(1, 5))]
    for unit in units:
        if unit["response"] == "relay":
            unit["droop_fraction"] /= 25
    ties = [
        {
            "from": regions[draw.integers(z)],
            "to": regions[z],
            "limit_mw": draw.uniform(20, 400),
            "synchronizing_mw_per_rad": 10 ** draw.uniform(2.3, 3.4),
        }
        for z in range(1, len(regions))
    ]
    storage = [
        {
            "name": f"{region} battery",
            "region": region,
            "power_mw": (power_mw := draw.uniform(10, 120)),
            "energy_mwh": 4 * power_mw,
            "initial_energy_mwh": 2 * power_mw,
            "inertia_s": draw.choice([0, 0, 4, 12]),
            "response": "battery",
            "droop_fraction": draw.uniform(0.005, 0.03),
            "reserve_cost_per_mwh": draw.uniform(2, 15),
        }
        for region in regions
        if draw.random() < 0.5
    ]
    size_mw = draw.uniform(0.01, 0.06) * sum(unit["max_output_mw"] for unit in units)
    return {
        "name": name,
        "nominal_hz": int(draw.choice([50, 60])),
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": draw.choice(regions), "size_mw": size_mw},
        "dispatch": {"method": "simulator", "scenarios": 1000},
        "responses": _RESPONSES,
        "regions": [
            {
                "name": region,
                "error_std_fraction": draw.uniform(0.02, 0.15),
                "damping_fraction_per_hz": draw.choice([0.005, 0.02, 0.02, 0.04]),
            }
            for region in regions
        ],
        "ties": ties,
        "units": units,
        "renewables": [
            {"name": f"{region} wind", "region": region, "capacity_mw": draw.uniform(30, 250)}
            for region in regions
            if draw.random() < 0.6
        ],
        "storage": storage,
    }


def _operate(draw: np.random.Generator, document: Entry) -> tuple[Series, Schedule]:
    """Often every unit is online, or holds all it can, so that little is left to spare."""
    spec, slots = checked_spec(document, "made"), int(draw.integers(1, 5))
    forecast_mw = draw.uniform(0.1, 0.8, (slots, 1)) * [p.capacity_mw for p in spec.renewables]
    nothing = np.zeros((slots, 0))
    series = Series(
        np.ones((slots, len(spec.regions))), forecast_mw, 0 * forecast_mw, np.zeros(slots), nothing
    )
    case = Case(spec, series)
    on = draw.random((slots, len(spec.units))) < draw.uniform(0.6, 1.3)
    held = np.clip(draw.uniform(0, 1.5, len(spec.resources)), 0, 1)
    reserve_mw, _, stores_mw = case.by_kind(case.reserve_cap_mw * held)
    least_mw, most_mw = np.array([(u.min_output_mw, u.max_output_mw) for u in spec.units]).T
    loading = np.clip(draw.uniform(-0.2, 1.5, (slots, 1)) + draw.normal(0, 0.1, on.shape), 0, 1)
    units_mw = on * (least_mw + loading * (most_mw - least_mw - reserve_mw))
    arrays = {
        "committed": on,
        "output_mw": units_mw,
        "reserve_mw": on * reserve_mw,
        "plant_output_mw": forecast_mw,
        "plant_reserve_mw": 0 * forecast_mw,
        "storage_output_mw": 0 * stores_mw,
        "storage_reserve_mw": stores_mw,
        "stored_mwh": 0 * stores_mw + case.stores.initial_mwh,
        "flow_mw": draw.uniform(-1, 1, (slots, len(spec.ties))) * [t.limit_mw for t in spec.ties],
    }
    schedule = Schedule.from_named(arrays)
    supply_mw = schedule.all_output_mw @ case.membership(spec.resources)
    return series._replace(load_mw=supply_mw - schedule.flow_mw @ case.tie_incidence), schedule
