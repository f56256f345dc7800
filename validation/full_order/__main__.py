"""Run load steps through ANDES and through our model. Write the errors, and overlaid traces."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import testbed
from testbed.dynamics.conversion import to_batch
from testbed.dynamics.simulator import trace
from validation.full_order import ours, reference
from validation.full_order.reference import STEP_S, TIME_S
from validation.full_order.systems import MODE_TARGET, ROCOF_TARGET, SYSTEMS, System

MACHINES = {"data sheets": True, "x'd alone": False}

_WINDOW = round(0.5 / STEP_S)
_SHOWN_S = 15


def compare(name: str, system: System, out: Path) -> list[dict[str, Any]]:
    """A row for each step, region and machine model. A positive error is deeper or steeper."""
    model, rows = reference.prepared(system), []
    steps = system.steps or reference.default_steps(model, system)
    reductions = {label: ours.reduced(model, system, given) for label, given in MACHINES.items()}
    events = {
        (step, label): ours.event(model, reduction, *step)
        for step in steps
        for label, reduction in reductions.items()
    }
    true_mode, regions = (
        reference.slowest_mode(model, system),
        len(events[steps[0], "x'd alone"].regions),
    )
    figure = Figure((3.4 * regions + 0.4, 2.1 * len(steps) + 0.6), layout="constrained")
    axes = figure.subplots(len(steps), regions, squeeze=False, sharex=True, sharey="row")
    for (bus, size_mw), panels in zip(steps, axes, strict=True):
        print(f"{name}: {size_mw:g} MW at bus {bus}", flush=True)
        panels[0].set_ylabel(f"{size_mw:g} MW at bus {bus}\nHz")
        if not (run := reference.load_step(system, bus, size_mw)):
            rows.append({"system": name, "bus": bus, "step_mw": size_mw})
            print("  ANDES did not reach the end")
            continue
        true_hz = run.frequency_hz
        true_rocof = (true_hz[_WINDOW:] - true_hz[:-_WINDOW]).min(axis=0) / (_WINDOW * STEP_S)
        for panel, column in zip(panels, true_hz.T, strict=True):
            panel.plot(TIME_S, column, color="black", linewidth=2, label="ANDES")
        for label in reversed(MACHINES):
            event = events[(bus, size_mw), label]
            mode, traced = ours.slowest_mode(event), trace(to_batch(event), TIME_S).frequency_hz[0]
            for z, (region, found) in enumerate(testbed.simulate_event(event).regions.items()):
                panels[z].plot(TIME_S, traced[:, z], linewidth=1, label=f"Ours, with {label}")
                axes[0, z].set_title(region)
                rows.append(
                    {"system": name, "machines": label, "bus": bus, "step_mw": size_mw}
                    | {"region": region, "andes_nadir_hz": true_hz[:, z].min()}
                    | {"nadir_error": found.nadir_hz / true_hz[:, z].min() - 1}
                    | {"rocof_error": found.rocof_hz_per_s / true_rocof[z] - 1}
                    | {"mode_error": mode.frequency_hz / true_mode.frequency_hz - 1}
                    | {f"andes_mode_{key}": value for key, value in true_mode._asdict().items()}
                    | {f"mode_{key}": value for key, value in mode._asdict().items()}
                )
    for panel in axes[-1]:
        panel.set(xlabel="Seconds", xlim=(0, _SHOWN_S))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(out / f"full-order-{name}.png", dpi=100)
    return rows


def summary(errors: pd.DataFrame) -> pd.DataFrame:
    def span(values: pd.Series) -> str:
        return f"{100 * values.min():+.1f} to {100 * values.max():+.1f}"

    def three(values: pd.Series) -> str:
        return f"{values.iloc[0]:.3f}"

    columns = {
        "nadir error, %": ("nadir_error", span),
        "RoCoF error, %": ("rocof_error", span),
        "mode, Hz": ("mode_frequency_hz", three),
        "ANDES's, Hz": ("andes_mode_frequency_hz", three),
        "damping ratio": ("mode_damping_ratio", three),
        "ANDES's": ("andes_mode_damping_ratio", three),
    }
    return errors.groupby(["system", "machines"], sort=False).agg(**columns)


def missed(errors: pd.DataFrame, systems: dict[str, System]) -> list[str]:
    """An error that is unknown is a miss."""
    return [
        f"{name} {key}"
        for name, system in systems.items()
        if system.nadir_target
        for key, target in (
            ("nadir", system.nadir_target),
            ("rocof", ROCOF_TARGET),
            ("mode", MODE_TARGET),
        )
        if not (np.abs(errors[errors.system == name][f"{key}_error"]) <= target).all()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.full_order", description=__doc__)
    parser.add_argument("systems", nargs="*", help=f"of {', '.join(SYSTEMS)}, or ANDES case files")
    parser.add_argument("--out", type=Path, default=Path("results"))
    options = parser.parse_args()
    systems = {Path(n).stem: SYSTEMS.get(n) or System(n, ()) for n in options.systems or SYSTEMS}
    options.out.mkdir(parents=True, exist_ok=True)
    errors = pd.DataFrame([r for pair in systems.items() for r in compare(*pair, options.out)])
    if "machines" not in errors:
        raise SystemExit("ANDES finished no event")
    errors.round(5).to_csv(options.out / "full-order.csv", index=False)
    print(summary(errors).to_string())
    if misses := missed(errors, systems):
        raise SystemExit(f"targets missed: {', '.join(misses)}")


if __name__ == "__main__":
    main()
