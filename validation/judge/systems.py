"""Seeded random systems as plain data, and ways to spoil their schedules."""

from copy import deepcopy
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from validation.judge import judge
from validation.judge.judge import Entry, Schedule, System, Table

DAYS = 200  # with BETA, the tail has over the 50 days that "secure" needs
BETA = 0.7
HISTORY_HOURS = 30 * 24  # "secure" needs 28 days


def random_system(rng: Generator, step: str | None = None) -> System:
    step = step or rng.choice(["no errors", "none", "error", "change"], p=[0.7, 0.08, 0.11, 0.11])
    sampled = step in ("error", "change")  # such a system takes far longer, and so is smaller
    slots = rng.choice([1, 1, 1, 2] if sampled else [1, 2, 3])
    names = list("ABCD"[: rng.choice([1, 2, 2, 3] if sampled else [1, 2, 2, 3, 3, 4])])
    case: Entry = {
        "name": "random",
        "nominal_hz": int(rng.choice([50, 60])),
        "day": {"start": "2025-06-02T00:00:00Z", "slot_minutes": int(rng.choice([15, 60]))},
        "responses": _responses(rng),
        "ties": _ties(rng, names),
        "physics": {"governors": "fixed-droop" if rng.random() < 0.2 else "contracted"},
        "uncertainty": {"step": "error" if step == "no errors" else str(step)},
        "dispatch": {
            "method": "simulator",
            "scenarios": 100,
            "gap": 0.1,
            "time_limit_s": 5,
            "margin_standard_errors": 20,
        },
        "replay": {"samples": DAYS, "traced_events": 1},
        **{key: [] for key in ("regions", *judge.KINDS)},
    }
    system = System(case, {})
    ac_tied = {
        t[end] for t in case["ties"] for end in ("from", "to") if t["synchronizing_mw_per_rad"]
    }
    bare = names[-1] if names[-1] in ac_tied and rng.random() < 0.15 else None
    for name in names:
        _add_region(rng, system, name, slots, name == bare, step != "no errors")
    _add_losses(rng, case)
    return system


def _sometimes(rng: Generator, chance: float, **keys: object) -> Entry:
    return keys if rng.random() < chance else {}


def _responses(rng: Generator) -> Entry:
    reheat_s = rng.uniform(4, 8)
    responses = {
        "steam": {"lag_s": rng.uniform(0.2, 0.5), "reheat_s": reheat_s, "lead_s": 0.3 * reheat_s},
        "gas": {"lag_s": rng.uniform(0.8, 2.5)},
        "converter": {"lag_s": rng.uniform(0.15, 0.4)},
    }
    for response in responses.values():
        response |= _sometimes(rng, 0.5, deadband_hz=rng.uniform(0.01, 0.05))
        response |= _sometimes(rng, 0.3, full_activation_hz=rng.uniform(0.3, 0.8))
    return responses


def _ties(rng: Generator, names: list[str]) -> list[Entry]:
    """A chain, often closed to a ring, and now and then a second tie beside one of them."""
    pairs = list(pairwise(names))
    if len(names) > 2 and rng.random() < 0.7:
        pairs.append((names[-1], names[0]))
    if pairs and rng.random() < 0.2:
        pairs.append(pairs[0][::-1])
    ties = []
    for index, (start, end) in enumerate(pairs):
        limit_mw = rng.uniform(60, 200)
        tie = {"name": f"Tie{index}", "from": start, "to": end, "limit_mw": limit_mw}
        if rng.random() < 0.2:
            tie["synchronizing_mw_per_rad"] = 0
        else:
            tie["synchronizing_mw_per_rad"] = rng.uniform(150, 700)
            tie |= _sometimes(rng, 0.5, damping_mw_per_hz=rng.uniform(5, 40))
            tie |= _sometimes(rng, 0.3, emergency_rating_mw=limit_mw * rng.uniform(1, 1.3))
            tie |= _sometimes(rng, 0.2, credible_loss=True)
        ties.append(tie)
    return ties


def _add_region(
    rng: Generator, system: System, region: str, slots: int, bare: bool, errs: bool
) -> None:
    """A `bare` region's one unit is too costly to run, unless security needs it."""
    case, series = system
    load_mw = rng.uniform(20, 50) if bare else rng.uniform(200, 400)
    series[f"{region}_load_mw"] = load_mw * rng.uniform(0.8, 1.1, slots)
    case["regions"].append(
        {"name": region, "damping_fraction_per_hz": rng.uniform(0.01, 0.04)}
        | _sometimes(rng, 0.15 * (not bare), load_inertia_s=rng.uniform(0.3, 1.5))
    )

    def add(kind: str, name: str, /, **keys: object) -> str:
        case[kind].append({"name": f"{name}_{region}", "region": region, **keys})
        if "response" in keys:
            case[kind][-1]["reserve_cost_per_mwh"] = rng.uniform(1, 12)
        return f"{name}_{region}"

    for index in range(1 if bare else rng.integers(3, 5)):
        size_mw = load_mw * rng.uniform(0.6, 1.1)
        name = add(
            "units",
            f"Unit{index}",
            max_output_mw=size_mw,
            min_output_mw=size_mw * rng.choice([0, 0.1, 0.2]),
            inertia_s=rng.uniform(4, 9),
            incremental_cost_per_mwh=rng.uniform(20, 80) + 300 * bare,
            no_load_cost_per_h=rng.uniform(50, 500),
            response=str(rng.choice(["steam", "gas"])),
            droop_fraction=rng.uniform(0.025, 0.05),
            **_sometimes(rng, 0.3, max_reserve_mw=size_mw * rng.uniform(0.2, 0.5)),
            **_sometimes(rng, 0.25, trip_fraction=rng.uniform(0.25, 0.8)),
        )
        if rng.random() < 0.12:
            series[f"{name}_available_mw"] = size_mw * rng.choice([0, 0.05, 0.6, 1], slots)
    if rng.random() < (0.5 if bare else 0.1):
        keys = {"max_output_mw": rng.uniform(2e3, 2e4), "incremental_cost_per_mwh": 90}
        name = add("units", "Mothballed", inertia_s=6, **keys)
        series[f"{name}_available_mw"] = np.zeros(slots)
    if bare:
        return
    if rng.random() < 0.2:
        keys = {"rating_mva": rng.uniform(100, 300), "no_load_cost_per_h": rng.uniform(10, 100)}
        add("units", "Condenser", max_output_mw=0, incremental_cost_per_mwh=0, inertia_s=5, **keys)
    for index in range(rng.choice([0, 1, 2], p=[0.1, 0.5, 0.4] if errs else [0.5, 0.4, 0.1])):
        size_mw = load_mw * rng.uniform(0.15, 0.45)
        name = add(
            "renewables",
            f"Plant{index}",
            capacity_mw=size_mw,
            kind=str(rng.choice(["wind", "pv", "other"], p=[0.6, 0.2, 0.2])),
            has_error=bool(errs and rng.random() < 0.85),
            credible_loss=bool(rng.random() < 0.5),
            **_sometimes(rng, 0.5, inertia_s=rng.uniform(2, 6)),
            **_sometimes(rng, 0.4, response="converter", max_reserve_mw=0.3 * size_mw),
            **_sometimes(rng, 0.3, trip_fraction=rng.uniform(0.3, 0.8)),
        )
        series[f"{name}_mw"] = size_mw * rng.uniform(0.3, 1.2, slots).clip(max=0.99)
        if case["renewables"][-1]["has_error"]:
            case["regions"][-1]["error_std_fraction"] = rng.uniform(0.04, 0.15)
    if rng.random() < 0.45:
        size_mw = load_mw * rng.uniform(0.1, 0.35)
        energy_mwh = size_mw * rng.choice([1, 4])
        pumped = _sometimes(rng, 0.2, synchronous=True, min_output_mw=0.2 * size_mw, response="gas")
        name = add(
            "storage",
            "Store",
            power_mw=size_mw,
            energy_mwh=energy_mwh,
            initial_energy_mwh=energy_mwh * rng.uniform(0.3, 0.8),
            max_reserve_mw=size_mw * rng.uniform(0.5, 1.2),
            inertia_s=rng.choice([0, 5, 12]),
            credible_loss=bool(rng.random() < 0.4),
            **{"response": "converter"} | pumped,
            **_sometimes(rng, 0.2, trip_fraction=0.5),
        )
        if rng.random() < 0.15:
            series[f"{name}_available_mw"] = size_mw * rng.choice([0, 0.5, 1], slots)
    if rng.random() < 0.2:
        add(
            "interconnectors",
            "Link",
            import_limit_mw=rng.uniform(30, 100),
            export_limit_mw=rng.uniform(0, 60),
            price_per_mwh=rng.uniform(20, 80),
            **_sometimes(rng, 0.5, response="converter"),
        )


def _add_losses(rng: Generator, case: Entry) -> None:
    nadir_hz, rocof_hz_per_s = rng.uniform(0.6, 1.2), rng.uniform(0.6, 1.5)
    security = case["security"] = {
        "beta": BETA,
        "losses": "n-1" if rng.random() < 0.6 else "design",
        "nadir_limit_hz": nadir_hz,
        "rocof_limit_hz_per_s": rocof_hz_per_s,
        "rocof_window_s": float(rng.choice([0, 0.2, 0.5, 0.5])),
        **_sometimes(rng, 0.25, settled_limit_hz=nadir_hz * rng.uniform(0.6, 0.9)),
        **_sometimes(rng, 0.35, zenith_limit_hz=rng.uniform(0.6, 1.2)),
        **_sometimes(rng, 0.35, prefault_hz=rng.uniform(0.02, 0.15)),
    }
    region = str(rng.choice([each["name"] for each in case["regions"]]))
    if security["losses"] == "design" or rng.random() < 0.2:
        case["contingency"] = {"region": region, "size_mw": rng.uniform(20, 70)}
        unit = min(case["units"], key=lambda unit: unit["max_output_mw"] or np.inf)
        suits = unit["max_output_mw"] < 160 and "trip_fraction" not in unit and rng.random() < 0.4
        if suits and sum(other["region"] == unit["region"] for other in case["units"]) > 1:
            case["contingency"] = {"region": unit["region"], "unit": unit["name"]}
    names = [entry["name"] for kind in (*judge.KINDS, "ties") for entry in case[kind]]
    case["losses"] = [
        {"name": f"Joint{index}", "trips": rng.choice(names, rng.integers(1, 3), False).tolist()}
        | _sometimes(rng, 0.3, whole=True)
        | _sometimes(rng, 0.3, region=region, size_mw=rng.uniform(5, 30))
        | _sometimes(rng, 0.5, nadir_limit_hz=nadir_hz * rng.uniform(0.9, 1.6))
        | _sometimes(rng, 0.5, rocof_limit_hz_per_s=rocof_hz_per_s * rng.uniform(0.8, 2))
        for index in range(rng.choice([0, 0, 1, 2]))
    ]
    if "zenith_limit_hz" in security and rng.random() < 0.6:
        case["losses"].append(
            {"name": "Smelter", "region": "A", "size_mw": -rng.uniform(20, 70)}
            | _sometimes(rng, 0.4, zenith_limit_hz=rng.uniform(0.6, 1.5))
        )


def biased_history(rng: Generator, system: System) -> Table:
    """A wide table of hours, in which output is mostly above its forecast, or mostly below."""
    table = {"time": np.datetime64("2025-01-01T00:00:00") + 3600 * np.arange(HISTORY_HOURS)}
    for region in system.case["regions"]:
        if "error_std_fraction" in region:
            forecast_mw = 550 + 350 * np.sin(np.arange(HISTORY_HOURS) / rng.uniform(5, 15))
            error = rng.normal(rng.choice([-0.15, -0.08, 0.06]), 0.03, HISTORY_HOURS)
            table[f"{region['name']}_forecast_mw"] = forecast_mw
            table[f"{region['name']}_actual_mw"] = (forecast_mw * (1 - error)).clip(0, 1000)
            table[f"{region['name']}_capacity_mw"] = np.full(HISTORY_HOURS, 1000.0)
    return table


def spoiled(rng: Generator, system: System, schedule: Schedule) -> tuple[System, Schedule]:
    """The schedule with some of the faults that one from elsewhere may have."""
    system, schedule = deepcopy((system, schedule))
    series, resources = system.series, system.resources()
    slot = rng.integers(len(series["A_load_mw"]))

    def move(resource: Entry, output_mw: float) -> None:
        """Its region's load follows as far as it can, so that the schedule still balances."""
        load_mw, own_mw = (
            series[f"{resource['region']}_load_mw"],
            schedule.output_mw[resource["name"]],
        )
        load_mw[slot] = max(load_mw[slot] + output_mw - own_mw[slot], 10)
        own_mw[slot] = output_mw

    def pick(kind: str, chance: float) -> list[Entry]:
        """One resource of a kind, or none. A unit is one that is online."""
        found = [r for r in resources if r["list"] == kind and schedule.committed[r["name"]][slot]]
        return [found[rng.integers(len(found))]] if found and rng.random() < chance else []

    for table in (schedule.reserve_mw, schedule.down_reserve_mw):
        factor = rng.choice([1, 1, rng.uniform(0.85, 1), rng.uniform(1, 3)])
        for name in table:
            table[name] *= factor
    if rng.random() < 0.25:  # reserve from all, online or not
        for resource in resources:
            schedule.reserve_mw[resource["name"]] += rng.uniform(0, 40) * ("response" in resource)
    for unit in pick("units", 0.25):  # off, with its reserve still stated
        move(unit, 0)
        schedule.committed[unit["name"]][slot] = 0
    for unit in pick("units", 0.3):  # on outage, yet committed, and now and then producing
        whole_mw = np.full(
            len(series["A_load_mw"]), unit["max_output_mw"] or unit.get("rating_mva")
        )
        series.setdefault(f"{unit['name']}_available_mw", whole_mw)[slot] = 0
        if rng.random() < 0.85:
            move(unit, 0)
    for unit in pick("units", 0.2):  # with little headroom
        if unit["name"] + "_available_mw" not in series:
            move(unit, unit["max_output_mw"] * rng.uniform(0.8, 1))
    for store in pick("storage", 0.5):  # near its rating
        if store["energy_mwh"] > 2 * store["power_mw"] and not store.get("synchronous"):
            move(store, store["power_mw"] * rng.uniform(0.7, 1) * rng.choice([1, 1, -1]))
    if rng.random() < 0.2:  # metered output above demand
        series["A_load_mw"] *= rng.uniform(0.96, 1)
    for tie in system.case["ties"]:
        if tie["synchronizing_mw_per_rad"]:
            schedule.flow_mw[tie["name"]] *= rng.choice([1, 1, 0, -1])
    return system, schedule


def move_limits_to_the_edge(rng: Generator, system: System, usage: judge.Usage) -> None:
    """Put each limit within a few percent of what the schedule needs, mostly on the safe side."""
    case, security = system.case, system.case["security"]
    for key, share in zip(judge.LIMITS.values(), usage.frequency.max(axis=(0, 1, 2)), strict=True):
        factor = np.clip(share * rng.uniform(0.99, 1.06), 0.5, 2.5)
        for entry in (security, *case["losses"]):
            if key in entry:
                entry[key] = float(np.clip(entry[key] * factor, 0.2, 2.4))
    if "settled_limit_hz" in security:
        security["settled_limit_hz"] = min(security["settled_limit_hz"], security["nadir_limit_hz"])
    for tie, share in zip(case["ties"], usage.ties.max(axis=(0, 1, 3)), strict=True):
        if "emergency_rating_mw" in tie:
            rating_mw = tie["emergency_rating_mw"] * share * rng.uniform(0.99, 1.06)
            tie["emergency_rating_mw"] = max(rating_mw, 1)
            tie["limit_mw"] = min(tie["limit_mw"], tie["emergency_rating_mw"])
