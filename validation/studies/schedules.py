"""Studies 1 and 2: the schedule, and regional against unified security."""

from typing import Any

import numpy as np

from testbed import figures
from testbed.analysis.logged import run_evidence
from testbed.dynamics.batch import Traces
from testbed.dynamics.simulator import trace
from testbed.record.reading import open_run
from validation.studies.lab import Lab, Run, against_first, panels

SLOT_OF_96 = 40
DEVIATION = "Deviation from nominal frequency, Hz"


def tail_event(run: Run) -> tuple[Traces, list[str]]:
    """At the paper's slot, the day whose total deficit is at the middle of the tail."""
    with open_run(run.path) as file:
        slot = SLOT_OF_96 * file.case.slots // 96
        order = np.argsort(file.slot("disturbance_mw", slot).sum(axis=1))
        sample = int(order[int(len(order) * (1 + file.case.spec.security.beta) / 2)])
        events = file.events(slice(sample, sample + 1), slot)
        return trace(events.batch, np.linspace(0, 20, 801)), events.responders.names


def schedule(lab: Lab) -> None:
    run = lab.run()
    with open_run(run.path) as file:
        risk = run_evidence(file).regions
    lab.figure("1-fig5-dispatch", figures.dispatch(run.path))
    lab.figure("1-fig6-reserve", figures.reserve(run.path))
    lab.figure("1-fig7-nadir", figures.nadir(run.path))
    lab.figure("1-fig7-rocof", figures.rocof(run.path))
    case, reserve_mw, (traces, responders) = run.case, run.reserve_mw(), tail_event(run)
    rows = [
        {"region": region}
        | {f"{kind}_reserve_mw": mw[:, z].mean() for kind, mw in reserve_mw.items()}
        | {
            "least_nadir_margin_hz": case.spec.security.nadir_limit_hz - risk.cvar[:, z, 0].max(),
            "least_rocof_margin_hz_per_s": case.spec.security.rocof_limit_hz_per_s
            - risk.cvar[:, z, 1].max(),
        }
        for z, region in enumerate(case.region_names)
    ]
    lab.table("1-schedule", rows)
    total_mw = np.sum(list(reserve_mw.values()), axis=(0, 2))
    drivers = {"renewable forecast": case.forecast_mw.sum(axis=1), "load": case.load_mw.sum(axis=1)}
    lab.table(
        "1-reserve-drivers",
        [{"driver": k, "correlation": np.corrcoef(total_mw, v)[0, 1]} for k, v in drivers.items()],
    )
    figure, axes = panels(3)
    signals = (
        (DEVIATION, traces.frequency_hz, case.region_names),
        ("Response, MW", traces.response_mw, responders),
        ("Change of tie flow, MW", traces.flow_mw, [tie.name for tie in case.spec.ties]),
    )
    for panel, (label, values, names) in zip(axes, signals, strict=True):
        shown = np.flatnonzero(np.abs(values[0]).max(axis=0) > 1e-6)
        lines = panel.plot(traces.time_s, values[0][:, shown])
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "fontsize": 7}
        panel.legend(lines, [names[index] for index in shown], **above)
        panel.set(xlabel="Seconds", ylabel=label)
    lab.figure("1-fig8-response", figure)


def _costs_by_region(run: Run) -> dict[str, np.ndarray]:
    case, data = run.case, run.data
    spec, on = case.spec, data.committed.values == 1
    homes = case.membership(spec.units)
    energy = [
        np.interp(mw[running], *np.transpose(u.cost_points)).sum()
        for u, mw, running in zip(spec.units, data.output_mw.values.T, on.T, strict=True)
    ]
    wear = data.storage_output_mw.values.clip(min=0).sum(axis=0) * [
        s.discharge_cost_per_mwh for s in spec.storage
    ]
    held_mw = np.hstack(
        [data[name] for name in ("reserve_mw", "plant_reserve_mw", "storage_reserve_mw")]
    ).sum(axis=0)
    return {
        "energy_cost": case.slot_h * (energy @ homes + wear @ case.membership(spec.storage)),
        "reserve_cost": case.slot_h
        * held_mw
        * [r.reserve_cost_per_mwh for r in spec.resources]
        @ case.membership(spec.resources),
        "start_cost": (on[1:] & ~on[:-1]).sum(axis=0) * [u.start_cost for u in spec.units] @ homes,
    }


def regional_against_unified(lab: Lab) -> None:
    runs = {
        name: lab.run({"dispatch.security": name} if name == "unified" else {})
        for name in ("unified", "regional")
    }
    lab.table(
        "2-totals",
        against_first(
            [{"security": name} | run.summary() for name, run in runs.items()],
            "cost",
            "cost_change_pct",
        ),
    )
    figure, axes = panels(2, sharey=True)
    rows: list[dict[str, Any]] = []
    for panel, (name, run) in zip(axes, runs.items(), strict=True):
        costs, traces = _costs_by_region(run), tail_event(run)[0]
        for z, (region, found) in enumerate(run.verdict.regions.items()):
            risks = {
                "nadir_cvar_hz": found.nadir_cvar_hz,
                "rocof_cvar_hz_per_s": found.rocof_cvar_hz_per_s,
            }
            event = {"event_nadir_hz": traces.frequency_hz[0, :, z].min()}
            rows.append(
                {"security": name, "region": region}
                | {k: round(v[z]) for k, v in costs.items()}
                | risks
                | event
            )
        panel.legend(panel.plot(traces.time_s, traces.frequency_hz[0]), run.verdict.regions)
        panel.axhline(-run.verdict.nadir_limit_hz, color="black", linestyle="--")
        panel.set(title=f"{name.capitalize()} security", xlabel="Seconds", ylabel=DEVIATION)
        lab.figure(f"2-fig9-{name}", figures.dispatch(run.path))
    lab.table("2-table1-by-region", rows)
    lab.figure("2-fig10-11-response", figure)
