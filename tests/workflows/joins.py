"""Small random systems, and a check of a run file that shares no code with the package."""

from itertools import groupby, pairwise

import numpy as np
import xarray as xr

from tests.builders import make_case, unit

DECISIONS = "committed", "output_mw", "reserve_mw", "plant_output_mw", "storage_output_mw"
DECISIONS += "storage_reserve_mw", "stored_mwh", "flow_mw"
_MW = 2e-3


def decisions(path):
    with xr.open_dataset(path) as run:
        return {name: run[name].to_numpy() for name in DECISIONS}


def same_until(a, b, stop=None):
    first, second = decisions(a), decisions(b)
    return all(np.array_equal(first[name][:stop], second[name][:stop]) for name in DECISIONS)


def random_system(seed):
    """Slow units, a dear quick one that can always fill in, wind and a battery."""
    draw, slots = np.random.default_rng(seed), 10
    held = {"response": "gov", "max_reserve_mw": 40, "reserve_cost_per_mwh": 2}
    units = [unit("quick", 700, 150, must_run=True, **held)]
    for number in range(4):
        most_mw, is_on = int(draw.integers(80, 200)), bool(draw.integers(2))
        least_mw = int(most_mw * draw.uniform(0.2, 0.5))
        own = {
            "start_cost": int(draw.integers(500)),
            "min_up_h": int(draw.integers(1, 6)),
            "min_down_h": int(draw.integers(1, 5)),
            "ramp_mw_per_h": int(most_mw * draw.uniform(0.15, 0.7)),
            "initially_on": is_on,
            "initial_state_h": int(draw.integers(1, 4)),
            "initial_output_mw": least_mw * is_on,
        }
        units.append(unit(f"G{number}", most_mw, draw.uniform(10, 60), least_mw, 300, **own | held))
    store = {"name": "battery", "region": "a", "power_mw": 40, "energy_mwh": 120}
    return make_case(
        draw.uniform(330, 600, slots).round(),
        units,
        draw.uniform(0, 100, (slots, 1)).round(),
        day={"start": "2025-01-01T00:00:00Z", "slot_minutes": int(draw.choice([30, 60]))},
        renewables=[{"name": "wind", "region": "a", "capacity_mw": 100}],
        storage=[store | {"initial_energy_mwh": int(draw.integers(20, 100))}],
        responses={"gov": {"lag_s": 0.5}},
        contingency={"region": "a", "size_mw": int(draw.integers(25, 55))},
        uncertainty={"step": "none"},
        dispatch={"gap": 0.01},
    )


def faults(case, path, lost=(), first=0, load_mw=None):
    """Each limit that the whole day breaks. Only the trip of a `lost` resource is excused."""
    day, hours = decisions(path), case.spec.day.slot_minutes / 60
    for index, it in enumerate(case.spec.units):
        on, mw = day["committed"][:, index] > 0, day["output_mw"][:, index]
        level_mw = mw + day["reserve_mw"][:, index]
        if it.name in lost:
            if on[first:].any() or level_mw[first:].any():
                yield f"{it.name} runs after its loss"
            on, mw, level_mw = on[:first], mw[:first], level_mw[:first]
        if len(on):
            yield from (f"{it.name}: {fault}" for fault in _of_a_unit(it, on, mw, level_mw, hours))
    for index, it in enumerate(case.spec.storage):
        mwh, powers_mw = it.initial_energy_mwh, day["storage_output_mw"][:, index]
        for slot, mw in enumerate(powers_mw):
            mwh -= hours * (mw / it.discharge_efficiency if mw > 0 else mw * it.charge_efficiency)
            within = it.min_energy_mwh - _MW <= mwh <= it.energy_mwh + _MW
            if not within or abs(mwh - day["stored_mwh"][slot, index]) > _MW:
                yield f"{it.name}: energy in slot {slot}"
        if it.name in lost and powers_mw[first:].any():
            yield f"{it.name} runs after its loss"
    made_mw = sum(day[kind + "output_mw"].sum(axis=1) for kind in ("", "plant_", "storage_"))
    if np.abs(made_mw - (case.load_mw.sum(axis=1) if load_mw is None else load_mw)).max() > 0.01:
        yield "the balance"


def _of_a_unit(it, on, mw, level_mw, hours):
    runs = [[state, hours * len(list(slots))] for state, slots in groupby(on)]
    before_h = np.inf if it.initial_state_h is None else it.initial_state_h
    if it.initially_on in (None, on[0]):
        runs[0][1] += before_h
    else:
        runs.insert(0, [it.initially_on, before_h])
    for state, held_h in runs[:-1]:
        if held_h < (it.min_up_h if state else it.min_down_h) - 1e-6:
            yield "a minimum time"
    if ((mw < on * it.min_output_mw - _MW) | (level_mw > on * it.max_output_mw + _MW)).any():
        yield "its range"
    up_mw = hours * (it.ramp_mw_per_h or np.inf)
    down_mw = hours * it.ramp_down_mw_per_h if it.ramp_down_mw_per_h else up_mw
    start_mw = max(it.start_limit_mw or up_mw, it.min_output_mw)
    stop_mw = max(it.stop_limit_mw or down_mw, it.min_output_mw)
    for values in (mw, level_mw):
        for slot, ((was_on, was), (is_on, now)) in enumerate(
            pairwise(zip(on, values, strict=True))
        ):
            rise_mw, fall_mw = up_mw if was_on else start_mw, down_mw if is_on else stop_mw
            if not -fall_mw - _MW <= now - was <= rise_mw + _MW:
                yield f"the ramp into slot {slot + 1}"
