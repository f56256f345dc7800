"""An ANDES system's data as a case and as events. No trace is read."""

import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import testbed
from testbed.case import network as at
from testbed.importers.common.draft import Draft, Entry, ties_between
from testbed.importers.common.writing import write_case
from testbed.readers.network.matpower_file import matpower_text
from validation.full_order.reference import DURATION_S, Mode, of_machines, regions, slowest
from validation.full_order.systems import System

_REACTANCES = {
    "resistance_pu": "ra",
    "d_reactance_pu": "xd",
    "q_reactance_pu": "xq",
    "q_transient_reactance_pu": "xq1",
    "subtransient_reactance_pu": "xd2",
}
_TIMES = {
    "d_transient_s": "Td10",
    "d_subtransient_s": "Td20",
    "q_transient_s": "Tq10",
    "q_subtransient_s": "Tq20",
}


def _rows(group: Any) -> list[Any]:
    """The devices in service, per unit of the system's base."""
    tables = (kind.as_df().assign(kind=name) for name, kind in group.models.items() if kind.n)
    return [row for table in tables for row in table.itertuples() if row.u]


def _tables(model: Any) -> dict[str, np.ndarray]:
    base_mva, buses, lines = model.config.mva, list(model.Bus.idx.v), _rows(model.ACLine)
    bus, branch = np.zeros((len(buses), 13)), np.zeros((len(lines), 11))
    bus[:, at.BUS_I], bus[:, at.BUS_TYPE] = buses, 1
    for load in _rows(model.StaticLoad):
        bus[buses.index(load.bus), [at.PD, at.QD]] += base_mva * load.p0, base_mva * load.q0
    for shunt in _rows(model.StaticShunt):
        bus[buses.index(shunt.bus), [at.GS, at.BS]] += base_mva * shunt.g, base_mva * shunt.b
    for row, line in zip(branch, lines, strict=True):
        row[:5] = line.bus1, line.bus2, line.r, line.x, line.b
        row[at.TAP :] = line.tap, np.degrees(line.phi), 1
    sources = [kind for kind in model.StaticGen.models.values() if kind.n]
    made = dict(zip(of_machines(model, "gen"), of_machines(model, "p0s"), strict=True))
    gen = [
        [site, base_mva * made.get(name, power), 0, 0, 0, volts, base_mva, 1, 0, 0]
        for kind in sources
        for name, site, power, volts in zip(
            kind.idx.v, kind.bus.v, kind.p0.v, kind.v0.v, strict=True
        )
    ]
    return {"bus": bus, "gen": np.array(gen, dtype=float), "branch": branch}


def reduced(model: Any, system: System, windings: bool) -> testbed.Reduction:
    """Write the case as a user would, and reduce it. Without `windings`, it gives x'd alone."""
    home, base_mva = regions(model, system), model.config.mva
    names, units, sheets = [f"R{z + 1}" for z in range(max(home.values()) + 1)], [], {}
    for machine in _rows(model.SynGen):
        name, own = f"G{machine.idx}", machine.Sn / base_mva
        unit = {"name": name, "region": names[home[machine.bus]], "bus": machine.bus}
        unit |= {"max_output_mw": machine.Sn, "cost_curve": [[0, 0], [machine.Sn, 0]]}
        unit |= {"inertia_s": machine.M / own / 2, "transient_reactance_pu": machine.xd1 * own}
        if windings and machine.kind == "GENROU":
            sheets[name] = {key: own * getattr(machine, x) for key, x in _REACTANCES.items()}
            sheets[name] |= {key: getattr(machine, t) for key, t in _TIMES.items()}
        units.append(unit | {"windings": name if name in sheets else None})
    sides = np.array([(home[line.bus1], home[line.bus2]) for line in _rows(model.ACLine)])
    document = {
        "name": "full-order",
        "nominal_hz": int(model.config.freq),
        "day": {"start": datetime(2025, 1, 1, tzinfo=UTC)},
        "contingency": {"region": names[0], "size_mw": 0},
        "network": {"file": "network.m"},
        "windings": sheets,
        "regions": [{"name": name} for name in names],
        "ties": ties_between(names, sides, np.ones(len(sides))),
        "units": units,
    }
    tables = {
        "series.csv": pd.DataFrame({f"{name}_load_mw": [1] for name in names}).rename_axis("slot"),
        "regions.csv": pd.DataFrame({"region": {b: names[z] for b, z in home.items()}}).rename_axis(
            "bus"
        ),
    }
    texts = {"network.m": matpower_text(base_mva, _tables(model), system.case)}
    with tempfile.TemporaryDirectory() as folder:
        return testbed.reduce_network(
            write_case(Draft(document, tables, texts=texts), Path(folder))
        )


def _governor(row: Any, output_pu: float) -> Entry:
    """Its gain and limits are per unit."""
    if row.kind in ("TGOV1", "TGOV1N"):
        shape = {"lag_s": row.T1, "lead_s": row.T2, "reheat_s": row.T3}
        return shape | {"gain": 1 / row.R, "up": row.VMAX - output_pu, "down": output_pu - row.VMIN}
    if row.kind != "IEEEG1":
        raise SystemExit(f"this study has no responder for the governor {row.kind}")
    # The slowest stage is the reheater. The lags before it add up, which keeps the mean delay.
    stages = np.array([row.T4, row.T5, row.T6, row.T7])
    parts = np.array([row.K1 + row.K2, row.K3 + row.K4, row.K5 + row.K6, row.K7 + row.K8])
    reheater = int(stages.argmax())
    return {
        "lag_s": max(row.T1 - row.T2, 0) + row.T3 + stages[:reheater].sum(),
        "lead_s": stages[reheater] * parts[:reheater].sum() / parts.sum(),
        "reheat_s": stages[reheater],
        "gain": row.K,
        "up": row.PMAX - output_pu,
        "down": output_pu - row.PMIN,
    }


def event(model: Any, reduction: testbed.Reduction, bus: int, size_mw: float) -> testbed.Event:
    base_mva, nominal_hz, step = model.config.mva, model.config.freq, reduction.buses[bus]
    machines = {row.idx: row for row in _rows(model.SynGen)}
    output_pu = dict(
        zip(map(str, of_machines(model, "idx")), of_machines(model, "tm0"), strict=True)
    )
    damping, responders = dict.fromkeys(step.shares, 0.0), []
    for machine in machines.values():
        damping[reduction.buses[machine.bus].region] += machine.D * base_mva / nominal_hz
    for row in _rows(model.TurbineGov):
        region = reduction.buses[machines[row.syn].bus].region
        damping[region] += getattr(row, "Dt", 0) * base_mva / nominal_hz
        shape = _governor(row, output_pu[str(row.syn)])
        sizes = {f"{key}_mw": max(shape.pop(key), 0) * base_mva for key in ("up", "down")}
        sizes["gain_mw_per_hz"] = shape.pop("gain") * base_mva / nominal_hz
        responders.append(shape | sizes | {"region": region})
    regional = [
        {
            "name": name,
            "kinetic_energy_mws": energy_mws,
            "damping_mw_per_hz": damping[name],
            "disturbance_mw": size_mw * step.loss_factor * step.shares[name],
        }
        for name, energy_mws in reduction.kinetic_energy_mws.items()
    ]
    ties = [
        {"from": tie.start, "to": tie.end} | tie.model_dump(exclude={"start", "end"})
        for tie in reduction.ties.values()
    ]
    parts = {"regions": regional, "ties": ties, "responders": responders}
    return testbed.Event.model_validate(
        parts | {"nominal_hz": nominal_hz, "duration_s": DURATION_S}
    )


def slowest_mode(described: testbed.Event) -> Mode:
    """Of the regional model with its responders, as if they had no limits."""
    names = [region.name for region in described.regions]
    n, m = len(names), len(described.responders)
    rates = np.zeros((2 * (n + m),) * 2)  # of frequencies, angles, valves and turbines
    rates[range(n), range(n)] = [-region.damping_mw_per_hz for region in described.regions]
    rates[range(n, 2 * n), range(n)] = 2 * np.pi
    for tie in described.ties:
        ends = np.eye(n)[names.index(tie.start)] - np.eye(n)[names.index(tie.end)]
        pull = [[tie.damping_mw_per_hz, tie.synchronizing_mw_per_rad]]
        rates[:n, : 2 * n] -= np.kron(pull, np.outer(ends, ends))
    for valve, r in enumerate(described.responders, 2 * n):
        z, turbine, prompt = names.index(r.region), valve + m, r.lead_s / r.reheat_s
        rates[z, [valve, turbine]] = prompt, 1 - prompt
        rates[valve, [z, valve]] = -r.gain_mw_per_hz / r.lag_s, -1 / r.lag_s
        rates[turbine, [valve, turbine]] = 1 / r.reheat_s, -1 / r.reheat_s
    rates[:n] *= [[described.nominal_hz / (2 * r.kinetic_energy_mws)] for r in described.regions]
    values = np.linalg.eigvals(rates)
    # The first n - 1 from the top are the swings; slower ones are the governors' own.
    swings = values[np.argsort(-values.imag)[: n - 1]]
    return slowest(swings[swings.imag > 0])
