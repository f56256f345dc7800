"""What the studies share: schedules that are made once, and somewhere to put results."""

import hashlib
import json
import re
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import testbed
from testbed.analysis.judging import verdict_of
from testbed.record.reading import open_run

# For figures that pandas labels by column.
_LABELS = {
    "capacity_pct": "Tie capacity, %",
    "reserve_change_pct": "Change of reserve, %",
    "cost_change_pct": "Change of cost, %",
    "worst_violation_pct": "Violations in the worst slot, %",
    "events": "Training events",
    "method": "Method",
    "plain": "Without decoder and physics loss",
}
_PREFIX = r"^(?:nadir|rocof|mae)_(.+?)(?:_hz)?$"


@dataclass(frozen=True, eq=False)
class Run:
    path: Path
    dispatch_s: float
    verdict: testbed.Verdict

    @property
    def data(self) -> xr.Dataset:
        return xr.load_dataset(self.path)

    @property
    def case(self) -> testbed.Case:
        with open_run(self.path) as run:
            return run.case

    def reserve_mw(self) -> dict[str, np.ndarray]:
        """By kind of resource, each [slot, region]."""
        data, case = self.data, self.case
        kinds = {
            "units": "reserve_mw",
            "renewables": "plant_reserve_mw",
            "storage": "storage_reserve_mw",
        }
        return {
            kind: data[name].values @ case.membership(getattr(case.spec, kind))
            for kind, name in kinds.items()
        }

    def summary(self) -> dict[str, Any]:
        regions = self.verdict.regions.values()
        return {
            "cost": round(self.verdict.total_cost),
            "gap_pct": 100 * self.verdict.gap,
            "mean_reserve_mw": sum(mw.sum(axis=1).mean() for mw in self.reserve_mw().values()),
            "worst_violation_pct": 100 * self.verdict.worst_slot.violation_probability.value,
            "nadir_cvar_hz": max(region.nadir_cvar_hz for region in regions),
            "rocof_cvar_hz_per_s": max(region.rocof_cvar_hz_per_s for region in regions),
            "verdict": self.verdict.verdict,
        }


@dataclass
class Lab:
    """Every schedule is judged by the simulator on the days of seed 0, which no dispatcher sees."""

    case: str
    out: Path
    samples: int
    history: Path | None
    quick: bool  # sizes that only show that a study runs
    settings: dict[str, Any] = field(default_factory=dict)

    def load(self, settings: dict[str, Any]) -> testbed.Case:
        return testbed.load_case(self.case, self.settings | settings)

    def run(self, settings: dict[str, Any] | None = None, errors: Path | None = None) -> Run:
        """Dispatch and replay, unless `runs/` holds the result. Raises if there is no schedule."""
        settings = settings or {}
        key = json.dumps(
            [self.case, self.settings | settings, str(errors), self.samples], sort_keys=True
        )
        path = self.scratch(f"{hashlib.sha256(key.encode()).hexdigest()[:12]}.nc")
        note = path.with_suffix(".json")
        if not note.exists():
            print(f"  dispatching {settings or 'as it stands'}", flush=True)
            schedule, start = path.with_suffix(".schedule.nc"), time.perf_counter()
            testbed.dispatch_day(self.load(settings), schedule, errors=errors)
            seconds = time.perf_counter() - start
            testbed.run_campaign(schedule, path, samples=self.samples, seed=0)
            note.write_text(json.dumps({"key": key, "dispatch_s": seconds}))
        return Run(path, json.loads(note.read_text())["dispatch_s"], verdict_of(path))

    def summarise(self, settings: dict[str, Any], errors: Path | None = None) -> dict[str, Any]:
        """An impossible day is a result too."""
        try:
            return self.run(settings, errors).summary()
        except testbed.NoScheduleError as error:
            return {"verdict": str(error)}

    def scratch(self, name: str) -> Path:
        (self.out / "runs").mkdir(parents=True, exist_ok=True)
        return self.out / "runs" / name

    def table(self, name: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
        table = pd.DataFrame(rows)
        table.to_csv(self.out / f"{name}.csv", index=False, float_format="%.9g")
        print(f"{name}\n{table.round(4).to_string(index=False)}\n", flush=True)
        return table

    def figure(self, name: str, figure: Figure) -> None:
        for panel in figure.axes:
            legend = panel.get_legend()
            texts = legend.get_texts() if legend else []
            for label in [panel.xaxis.label, panel.yaxis.label, *texts]:
                label.set_text(_LABELS.get(text := label.get_text(), re.sub(_PREFIX, r"\1", text)))
        figure.savefig(self.out / f"{name}.png", dpi=110)


def panels(columns: int, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure((4 * columns + 0.5, 3.4), layout="constrained")
    return figure, figure.subplots(1, columns, squeeze=False, **shared)[0]


def against_first(
    rows: list[dict[str, Any]], key: str, name: str, base: int = 0
) -> list[dict[str, Any]]:
    """Add each row's change from one of them, in per cent."""
    reference = rows[base].get(key, np.nan)
    return [row | {name: 100 * (row.get(key, np.nan) / reference - 1)} for row in rows]
