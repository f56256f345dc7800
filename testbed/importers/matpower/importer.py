"""A MATPOWER network as a case. It is a snapshot, so the day and all dynamics are assumed."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from testbed.arrays import Bools, Floats
from testbed.case.network import BUS_I, GEN_BUS, PD, PG, PMAX, PMIN, RAMP_30
from testbed.exceptions import InputError
from testbed.importers.common import draft as defaults
from testbed.importers.common.draft import (
    Draft,
    Entry,
    convex_curve,
    dc_link,
    listed,
)
from testbed.importers.common.fuels import WITHOUT_RESPONSE, response_for
from testbed.importers.common.snapshot import HOURS, MINIMUM_TIMES, PRICE_PER_MWH, Snapshot
from testbed.importers.matpower.unit_types import Technology, technology, types_and_fuels
from testbed.readers.network.matpower_file import (
    DC_PMAX,
    DC_PMIN,
    DC_STATUS,
    ELECTRICAL,
    POLYNOMIAL,
    MatpowerFile,
    matpower_text,
    read_matpower,
    rows_in_service,
)
from testbed.readers.tables.names import some_of

_UNIT = {"inertia_s": defaults.INERTIA_S, **MINIMUM_TIMES, "transient_reactance_pu": 0.3}
_STORE_H = 2.0
_STORE = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
_SEGMENTS = 3
_MACHINES = (Technology.MACHINE, Technology.UNSTATED, Technology.CONDENSER)
_PLANT_KINDS = {Technology.WIND: "wind", Technology.PV: "pv", Technology.OTHER_CONVERTER: "other"}

_ASSUMED_OF = {
    Technology.UNSTATED: "are taken as synchronous machines with steam governors",
    Technology.CONDENSER: "that have a PMAX are units with inertia and no governor",
    Technology.WIND: "holds its PG all day, with no inertia and no reserve",
    Technology.PV: "reaches its PG at noon, with no inertia and no reserve",
    Technology.OTHER_CONVERTER: "hold their PG all day, with no error, inertia or reserve",
    Technology.STORE: (
        f"charges and discharges at up to PMAX, holds {_STORE_H:g} h of that, is half full at both "
        f"ends of the day, and has no cost, inertia or reserve; {listed(_STORE)}"
    ),
}
_LEFT_OUT_OF = {
    Technology.FLYWHEEL: "hold too little energy to schedule",
    Technology.NO_GENERATOR: "are no generators, and the other units cover their PG",
}


def import_matpower(path: Path, day: date | None, regions: str | None) -> Draft:
    file, draft = read_matpower(path), Draft({}, {})
    bus, gen, branch = (file.matrices[name] for name in ("bus", "gen", "branch"))
    live = rows_in_service(file.matrices)
    snapshot = Snapshot(path, bus[live["bus"]], branch[live["branch"]], draft)
    peak_mw = snapshot.peak_mw

    running = np.flatnonzero(live["gen"] & (gen[:, PMAX] > 0)).tolist()
    technologies = {row: technology(file, row) for row in running}
    machines = [row for row in running if technologies[row] in _MACHINES]
    if not machines:
        raise InputError(f"{path} has no synchronous generator in service")
    _check_what_is_used(file, live, machines)
    snapshot.divide(regions, gen[machines, GEN_BUS], {})

    labels, at = _names(file, draft), gen[:, GEN_BUS].astype(int).tolist()
    sites = {
        row: {"name": labels[row], "region": snapshot.home[at[row]], "bus": at[row]}
        for row in running
    }
    responses = {
        row: response_for(*types_and_fuels(file, row))
        for row in machines
        if technologies[row] is not Technology.CONDENSER
    }
    units = [
        _unit(file, row, peak_mw, draft) | sites[row] | defaults.governor(responses.get(row))
        for row in machines
    ]
    stores = [
        _store(min(gen[row, PMAX], peak_mw)) | sites[row]
        for row in running
        if technologies[row] is Technology.STORE
    ]
    plants, series = [], []
    for row in (row for row in running if technologies[row] in _PLANT_KINDS):
        kind, capacity_mw = _PLANT_KINDS[technologies[row]], min(gen[row, PMAX], peak_mw)
        plants.append(
            sites[row] | {"kind": kind, "capacity_mw": capacity_mw, "has_error": kind != "other"}
        )
        daylight = np.sin((HOURS - 6) / 12 * np.pi).clip(min=0) if kind == "pv" else 1 + 0 * HOURS
        output_mw = np.floor(np.clip(gen[row, PG], 0, capacity_mw) * daylight * 1000) / 1000
        series.append((f"{labels[row]}_mw", output_mw))
    draft.document = {
        "name": path.stem,
        "description": f"Imported from the MATPOWER case {path.name}",
        "nominal_hz": 60,
        "ties": _dc_links(file, snapshot.home, peak_mw, draft),
        "units": units,
        "renewables": plants,
        "storage": stores,
    }
    snapshot.complete(day, bus[live["bus"], PD], series)
    draft.texts = {"network.m": matpower_text(file.base_mva, file.matrices, path.name)}
    draft.assumed.append(f"every unit: {listed(_UNIT)}; no ramp limit unless RAMP_30 gives one")
    if idle := [labels[row] for row, response in responses.items() if not response]:
        draft.assumed.append(f"{WITHOUT_RESPONSE} give no response ({some_of(idle)})")
    if "dcline" in file.matrices:
        draft.assumed.append(
            "a DC line between regions is lossless, carries its larger limit either way, and "
            "gives no support"
        )
    converters = [row for row in running if technologies[row] in (*_PLANT_KINDS, Technology.STORE)]
    if capped := [labels[row] for row in converters if gen[row, PMAX] > peak_mw]:
        draft.assumed.append(f"the PMAX of {some_of(capped)} is cut to the whole load")
    if any(plant["has_error"] for plant in plants):
        draft.assumed.append("wind and solar have synthetic errors of 5%, applied as their change")
    _note_technologies(draft, technologies, labels)
    draft.left_out += [*_not_in_service(file, labels), *file.others]
    if len(file.matrices.get("gencost", ())) > len(gen):
        draft.left_out.append("the costs of reactive power")
    draft.assumed = list(dict.fromkeys(draft.assumed))
    draft.assume_dynamics()
    return draft


def _check_what_is_used(file: MatpowerFile, live: dict[str, Bools], machines: list[int]) -> None:
    for name, columns in ELECTRICAL.items():
        sound = np.isfinite(file.matrices[name][:, columns]) | ~live[name][:, None]
        file.require(name, columns, sound, "a finite number")
    if "gencost" in file.matrices:
        costs = file.matrices["gencost"][:, 1:3]
        unused = ~np.isin(np.arange(len(costs)), machines)
        file.require("gencost", [1, 2], (costs >= 0) | unused[:, None], "at least 0")


def _note_technologies(
    draft: Draft, technologies: dict[int, Technology], labels: list[str]
) -> None:
    for notes, sentences, named in (
        (draft.assumed, _ASSUMED_OF, some_of),
        (draft.left_out, _LEFT_OUT_OF, ", ".join),
    ):
        for kind, sentence in sentences.items():
            if names := [labels[row] for row, found in technologies.items() if found is kind]:
                notes.append(f"{kind.value} ({named(names)}) {sentence}")


def _not_in_service(file: MatpowerFile, labels: list[str]) -> Iterator[str]:
    """Name the rows that are left out. `labels` are the generators' names."""
    bus, gen, branch = (file.matrices[name] for name in ("bus", "gen", "branch"))
    live = rows_in_service(file.matrices)
    idle = np.flatnonzero(live["gen"] & (gen[:, PMAX] <= 0)).tolist()
    condensers = [row for row in idle if technology(file, row) is Technology.CONDENSER]
    others = sorted(set(idle) - set(condensers))
    groups = {
        "the inertia of synchronous condensers with no PMAX": [labels[row] for row in condensers],
        "generators with no PMAX": [labels[row] for row in others if gen[row, PMIN] >= 0],
        "dispatchable loads": [labels[row] for row in others if gen[row, PMIN] < 0],
        "generators out of service or at an isolated bus": [
            labels[row] for row in np.flatnonzero(~live["gen"])
        ],
        "branches out of service or at an isolated bus": [
            f"{start:.0f}-{end:.0f}" for start, end in branch[~live["branch"], :2]
        ],
        "isolated buses": [
            f"{number:.0f}" + (f" with {load_mw:g} MW of load" if load_mw else "")
            for number, load_mw in bus[~live["bus"]][:, [BUS_I, PD]]
        ],
    }
    return (f"{what} ({', '.join(names)})" for what, names in groups.items() if names)


def _store(power_mw: float) -> Entry:
    energy_mwh = _STORE_H * power_mw
    return _STORE | {
        "power_mw": power_mw,
        "energy_mwh": energy_mwh,
        "initial_energy_mwh": energy_mwh / 2,
    }


def _names(file: MatpowerFile, draft: Draft) -> list[str]:
    names = [f"G{bus:.0f}" for bus in file.matrices["gen"][:, GEN_BUS]]
    if "gen_name" in file.texts:
        given = [cells[0].strip() for cells in file.texts["gen_name"]]
        if repeated := [name for name, count in Counter(given).items() if name and count > 1]:
            draft.assumed.append(f"generators of one name are numbered: {some_of(repeated)}")
        names = [name or by_bus for name, by_bus in zip(given, names, strict=True)]
    total, seen = Counter(names), Counter[str]()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name}_{seen[name]}" if total[name] > 1 else name)
    return numbered


def _unit(file: MatpowerFile, row: int, peak_mw: float, draft: Draft) -> Entry:
    gen = file.matrices["gen"][row]
    most_mw = gen[PMAX] if np.isfinite(gen[PMAX]) else peak_mw
    least_mw = float(np.clip(gen[PMIN], 0, most_mw))
    if most_mw != gen[PMAX] or least_mw != gen[PMIN]:
        draft.assumed.append(
            "an infinite PMAX is the whole load, and PMIN is held within 0 and PMAX"
        )
    cost = np.array([POLYNOMIAL, 0, 0, 2, PRICE_PER_MWH, 0])
    if "gencost" in file.matrices:
        cost = file.matrices["gencost"][row]
    else:
        draft.assumed.append(f"the file has no costs: {PRICE_PER_MWH:g} per MWh for every unit")
    curve, changed = convex_curve(_cost_points(cost, least_mw, most_mw))
    if changed:
        draft.assumed.append("a cost curve that is not convex takes its lower hull")
    if cost[0] == POLYNOMIAL and len(curve) > 2:
        draft.assumed.append(f"a polynomial cost is cut into {_SEGMENTS} straight segments")
    ramp_mw = gen[RAMP_30] if len(gen) > RAMP_30 else 0
    return _UNIT | {
        "min_output_mw": least_mw,
        "max_output_mw": most_mw,
        "cost_curve": curve,
        "start_cost": cost[1],
        "stop_cost": cost[2],
        "ramp_mw_per_h": 2 * ramp_mw if 0 < ramp_mw < np.inf else None,
    }


def _cost_points(cost: Floats, least_mw: float, most_mw: float) -> Floats:
    count = int(cost[3])
    if cost[0] == POLYNOMIAL:
        points_mw = np.linspace(least_mw, most_mw, _SEGMENTS + 1)
        return np.column_stack([points_mw, np.polyval(cost[4 : 4 + count], points_mw)])
    given = cost[4 : 4 + 2 * count].reshape(-1, 2)
    given = given[np.unique(given[:, 0], return_index=True)[1]]
    points_mw = np.unique(np.clip([least_mw, *given[:, 0], most_mw], least_mw, most_mw))
    if len(given) == 1:
        return np.column_stack([points_mw, np.full_like(points_mw, given[0, 1])])
    # As in MATPOWER, the end segments go on past the given points.
    return np.column_stack([points_mw, make_interp_spline(*given.T, k=1)(points_mw)])


def _dc_links(
    file: MatpowerFile, home: dict[int, str], peak_mw: float, draft: Draft
) -> list[Entry]:
    links = []
    for number, row in enumerate(file.matrices.get("dcline", []), 1):
        start, end = home.get(row[0]), home.get(row[1])
        named = f"the DC line DC{number} ({row[0]:.0f}-{row[1]:.0f})"
        if row[DC_STATUS] <= 0 or start is None or end is None:
            draft.left_out.append(f"{named}, which is out of service or at an isolated bus")
        elif start == end:
            draft.left_out.append(f"{named}, which is inside {start}")
        else:
            limit_mw = min(max(row[DC_PMAX], -row[DC_PMIN]), peak_mw)
            links.append(dc_link(f"DC{number}", start, end, limit_mw))
    return links
