"""Time and peak memory of whole commands at ten times the usual size."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

import testbed
from testbed.files import bundled
from validation.benchmark.measure import Row, command

TIMES = 10

_TIE_SIZES = "limit_mw", "synchronizing_mw_per_rad"
_PRICE_SPREAD = 0.03  # keeps copies from being interchangeable, which no real fleet is


def _copies(folder: Path, copies: int, own_regions: bool) -> Path:
    """`two-region` so many times over: as a ring of such systems, or all in the same regions."""
    source = bundled("scenarios") / "two-region"
    case: dict[str, Any] = tomlkit.parse((source / "case.toml").read_text("utf-8")).unwrap()
    series, draw = pd.read_csv(source / "series.csv", index_col=0), np.random.default_rng(0)
    tables: dict[str, list[Any]] = {
        k: [] for k in ("units", "renewables", "storage", "regions", "ties")
    }
    columns, [tie] = dict[str, Any](), case["ties"]
    for copy in range(copies):
        home = f"{copy * own_regions}_"
        for key in ("units", "renewables", "storage"):
            for item in case[key]:
                entry = item | {"name": f"{copy}_{item['name']}", "region": home + item["region"]}
                if key == "units":
                    price = draw.normal(1, _PRICE_SPREAD)
                    entry["cost_curve"] = (np.array(item["cost_curve"]) * [1, price]).tolist()
                tables[key].append(entry)
        for name, values in series.items():
            key = (home if str(name).endswith("_load_mw") else f"{copy}_") + str(name)
            columns[key] = columns.get(key, 0) + values
        if own_regions or not copy:
            tables["regions"] += [item | {"name": home + item["name"]} for item in case["regions"]]
            sizes = {key: tie[key] * (1 if own_regions else copies) for key in _TIE_SIZES}
            tables["ties"].append(sizes | {"from": home + tie["from"], "to": home + tie["to"]})
        if own_regions and copies > 1:
            tables["ties"].append(
                tie | {"from": home + tie["to"], "to": f"{(copy + 1) % copies}_{tie['from']}"}
            )
    case["contingency"]["region"] = "0_" + case["contingency"]["region"]
    folder.mkdir()
    pd.DataFrame(columns).to_csv(folder / "series.csv")
    (folder / "case.toml").write_text(tomlkit.dumps(case | tables | {"name": "copies"}), "utf-8")
    return folder


def _grown(
    what: str, usual: Sequence[object], larger: Sequence[object], *, most: float = TIMES
) -> Iterator[Row]:
    small, large = command(*usual), command(*larger)
    detail = f"{small.seconds:.0f} s to {large.seconds:.0f} s"
    yield Row(f"{what}: time", large.seconds / small.seconds, detail, most=most)
    detail = f"{small.peak_mb:,.0f} MB to {large.peak_mb:,.0f} MB"
    yield Row(f"{what}: memory", large.peak_mb / small.peak_mb, detail, most=TIMES)


def rows(run: Path) -> Iterator[Row]:
    folder, out = run.parent, ("--out", run.with_name("scaled.nc"))
    days = [
        ("campaign", run, "--samples", n, "--out", folder / f"{n}.nc") for n in (10_000, 100_000)
    ]
    yield from _grown("Campaign of 10,000 and 100,000 days", *days)
    yield from _grown("Their analysis", *(("analyze", line[-1]) for line in days))
    usual = testbed.load_case("ieee118").spec.dispatch.scenarios
    lines = [
        ("dispatch", "ieee118", "--set", f"dispatch.scenarios={n * usual}", *out)
        for n in (1, TIMES)
    ]
    yield from _grown(f"Dispatch with {usual:,} and {TIMES * usual:,} scenarios", *lines)
    fleets = (_copies(folder / f"units-{n}", 10 * n, own_regions=False) for n in (1, TIMES))
    yield from _grown("Run of 60 and 600 units", *(("run", case, *out) for case in fleets))


def region_rows(folder: Path) -> Iterator[Row]:
    cases = (_copies(folder / f"regions-{n}", n, own_regions=True) for n in (1, TIMES))
    usual, larger = (("run", case, "--out", folder / "scaled.nc") for case in cases)
    yield from _grown("Run of 2 and 20 regions", usual, larger, most=12)
