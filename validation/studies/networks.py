"""Studies 6 and 7: the methods side by side, the physics loss, and the price of beta."""

import time
from dataclasses import fields
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import testbed
from testbed.dispatch.baselines.bernstein import bernstein_indicators
from testbed.dispatch.cuts.frequency import network_cuts
from testbed.dynamics.system import System
from testbed.record.reading import open_run
from testbed.surrogate.dataset import TrainingSet, build_training_set
from testbed.surrogate.runtime import Surrogate
from testbed.surrogate.training import train
from testbed.uncertainty.sampling import case_errors
from validation.studies.lab import Lab, Run, against_first, panels

PAPER_LAYERS = [16, 32, 16]


def nadir_mae_hz(run: Run, surrogate: Surrogate | None) -> dict[str, float]:
    """Of a surrogate, or else of the Bernstein spline, over a run's events."""
    errors = []
    with open_run(run.path) as file:
        for slot in range(file.case.slots):
            events = file.events(slice(None), slot)
            found = (
                surrogate.predict(events.event_inputs).nadir_hz
                if surrogate
                else bernstein_indicators(events.batch)[0][:, None]
            )
            errors.append(np.abs(found - file.slot("nadir_hz", slot)).mean(axis=0))
        return {
            f"mae_{name}_hz": mae
            for name, mae in zip(file.case.region_names, np.mean(errors, axis=0), strict=True)
        }


def _trained(lab: Lab, case: str, name: str, layers: list[int]) -> dict[str, Any]:
    path = lab.scratch(f"{case}-{name}.onnx".replace("/", "-"))
    if not path.exists():
        size = {
            "surrogate.events": 4000 if lab.quick else 60_000,
            "surrogate.epochs": 15 if lab.quick else 40,
        }
        testbed.train_surrogate(
            testbed.load_case(
                case, size | {"surrogate.layers": layers, "surrogate.batch_size": 256}
            ),
            path,
        )
    return {"surrogate.model": str(path.resolve())}


def methods(lab: Lab) -> None:
    base = lab.run()
    embedded = _trained(lab, lab.case, "paper-layers", PAPER_LAYERS) | {
        "dispatch.method": "big-m",
        "dispatch.embedded_scenarios": 1,
        "dispatch.time_limit_s": 5 if lab.quick else 150,
    }
    rows = []
    for name in ("surrogate", "simulator", "bernstein", "big-m"):
        settings = {"surrogate": {}, "big-m": embedded}.get(name, {"dispatch.method": name})
        row: dict[str, Any] = {"method": name} | lab.summarise(settings)
        if "cost" in row:
            run = lab.run(settings)
            row |= {
                "status": run.verdict.status,
                "added_rows": run.verdict.security_rows,
                "seconds": run.dispatch_s,
            }
            with open_run(run.path) as file:
                surrogate = None if name == "bernstein" else file.dispatched.surrogate
            row |= {} if name == "simulator" else nadir_mae_hz(base, surrogate)
        rows.append(row)
    table = lab.table("6-table3-methods", rows).set_index("method")
    figure, axes = panels(2)
    table.filter(like="mae_").plot.bar(ax=axes[0], ylabel="Nadir MAE, Hz", rot=0)
    table["seconds"].plot.bar(ax=axes[1], ylabel="Dispatch, seconds", rot=0)
    lab.figure("6-methods", figure)
    _cuts_against_the_exact_optimum(lab)


def _cuts_against_the_exact_optimum(lab: Lab) -> None:
    """On `two-region`, where big-m finishes. The first four slots fit Gurobi's free licence."""
    shared = _trained(lab, "two-region", "embeddable", [8, 8]) | {
        "dispatch.scenarios": 4,
        "security.beta": 0.5,
        "dispatch.margin_standard_errors": 0,
        "dispatch.gap": 1e-4,
        "dispatch.time_limit_s": 120,
    }
    short = {"day.end": "2025-06-02T10:00Z"}
    rows = []
    for size, solver in [
        (short, "highs"),
        (short, "gurobi"),
        *([] if lab.quick else [({}, "highs")]),
    ]:
        case = testbed.load_case(
            "two-region", shared | size | {"dispatch.solver": solver, "dispatch.method": "big-m"}
        )
        found = []
        for name, method in (("big-m", None), ("cuts", network_cuts)):
            start = time.perf_counter()
            cost = testbed.dispatch_day(case, lab.scratch("exact.nc"), method=method)
            found.append(
                {
                    "slots": case.slots,
                    "solver": solver,
                    "method": name,
                    "cost": cost.total_cost,
                    "status": cost.status,
                }
                | {
                    "gap_pct": 100 * cost.gap,
                    "added_rows": cost.security_rows,
                    "seconds": time.perf_counter() - start,
                }
            )
        rows += against_first(found, "cost", "above_big_m_pct")
    lab.table("6-cuts-against-exact", rows)


def omissions(lab: Lab) -> None:
    _ablation(lab)
    betas = (0.9, 0.95) if lab.quick else (0.8, 0.9, 0.95, 0.99)
    stated = lab.load({}).spec.security.beta
    rows = [
        {"beta": beta} | lab.summarise({} if beta == stated else {"security.beta": beta})
        for beta in betas
    ]
    table = lab.table("7-cost-against-risk", against_first(rows, "cost", "cost_change_pct"))
    figure, (panel,) = panels(1)
    place = ["worst_violation_pct", "cost_change_pct"]
    table.plot(*place, ylabel=place[1], marker="o", ax=panel, legend=False)
    for beta, point in zip(betas, table[place].to_numpy(), strict=True):
        panel.annotate(f"beta {beta}", point, (4, 4), textcoords="offset points", fontsize=8)
    panel.margins(0.15)
    lab.figure("7-cost-against-risk", figure)


def _ablation(lab: Lab) -> None:
    """Both networks start from the same weights, see the same batches, and meet the same events."""
    sizes, seeds, steps = ((400,), 2, 30) if lab.quick else ((1000, 5000, 25_000), 4, 2000)
    case, base = lab.load({"surrogate.events": max(sizes) * seeds}), lab.run()
    pool = build_training_set(System(case), case_errors(case, None), 0)
    variants: dict[str, dict[str, Any]] = {
        "PLB-PINN": {},
        "plain": {"surrogate.decoder_weight": 0, "surrogate.physics_weight": 0},
    }
    rows = []
    for size, seed, (name, settings) in product(sizes, range(seeds), variants.items()):
        recipe = {
            "surrogate.layers": PAPER_LAYERS,
            "surrogate.batch_size": 200,
            "surrogate.epochs": steps * 250 // size,
        }
        data = TrainingSet(
            *(getattr(pool, field.name)[seed * max(sizes) :][:size] for field in fields(pool))
        )
        surrogate = train(System(lab.load(recipe | settings)), data, seed)
        rows.append(
            {
                "events": size,
                "seed": seed,
                "network": name,
                "mae_hz": np.mean(list(nadir_mae_hz(base, surrogate).values())),
            }
        )
    by_seed = pd.DataFrame(rows).pivot(index=["events", "seed"], columns="network", values="mae_hz")
    by_seed["difference"] = by_seed["PLB-PINN"] - by_seed["plain"]
    means = (
        by_seed.groupby("events")
        .mean()
        .assign(difference_standard_error=by_seed.groupby("events")["difference"].sem())
    )
    lab.table("7-ablation", means.reset_index().to_dict("records"))
    figure, (panel,) = panels(1)
    means[list(variants)].plot(ax=panel, marker="o", logx=True, ylabel="Nadir MAE, Hz")
    panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
    panel.legend()
    lab.figure("7-ablation", figure)
