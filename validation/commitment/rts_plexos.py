"""Our cost without security against PLEXOS's on RTS-GMLC.

    python -m validation.commitment.rts_plexos FOLDER

PLEXOS's own hourly schedule is also costed with our imported curves. That tells a difference in
the data from a difference in the schedule.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import testbed

FIRST, LAST = "2020-07-05", "2020-07-18"
SOLUTIONS = "RTS_Data/FormattedData/PLEXOS/PLEXOS_Solution/DAY_AHEAD Solution Files"


def describe(name: str, case: testbed.Case, output_mw: np.ndarray, stated: float) -> None:
    """`output_mw` is [hour, unit]."""
    on = output_mw > 1e-6
    energy = sum(
        np.interp(mw[running], *np.transpose(unit.cost_curve)).sum()
        for unit, mw, running in zip(case.spec.units, output_mw.T, on.T, strict=True)
    )
    starts = (on[1:] & ~on[:-1]).sum()
    print(
        f"{name:16} {stated:12,.0f} {energy:14,.0f} {stated - energy:10,.0f} {starts:7} "
        f"{output_mw.sum() / 1000:12.1f} {on.sum(axis=1).mean():9.1f}",
        flush=True,
    )


def unused_gwh(root: Path, output_mw: pd.DataFrame) -> dict[str, float]:
    """The day-ahead energy of each kind of plant that a PLEXOS solution leaves unused."""
    unused = {}
    for kind in ("CSP", "WIND", "PV"):
        table = pd.read_csv(next((root / "RTS_Data/timeseries_data_files" / kind).glob("DAY_*")))
        dates = pd.to_datetime(table[["Year", "Month", "Day"]])
        offered = table[dates.between(FIRST, LAST)].iloc[:, 4:].sum()
        unused[kind] = round(
            float(offered.sum() - output_mw.filter(offered.index).to_numpy().sum()) / 1000, 1
        )
    return unused


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a copy of the RTS-GMLC repository")
    root = parser.parse_args().folder
    print("schedule          stated cost  on our curves   the rest  starts  thermal GWh  units on")
    with tempfile.TemporaryDirectory() as scratch:
        testbed.import_case(root, scratch, date=FIRST, until=LAST)
        settings = {"dispatch.security": "none", "day.slot_minutes": 60, "replay.traced_events": 0}
        case = testbed.load_case(
            scratch, settings | {"uncertainty.history": [], "dispatch.gap": 0.005}
        )
        names = [unit.name for unit in case.spec.units]
        for network in ("noTX", "allTX"):
            cost, output = (
                pd.read_csv(
                    root / SOLUTIONS / network / f"PLEXOS_DA_solution_{table}.csv", index_col=0
                )
                for table in ("cost", "generation")
            )
            describe(f"PLEXOS {network}", case, output[names].to_numpy(), cost.to_numpy().sum())
            print(f"  GWh left unused: {unused_gwh(root, output)}")
        found = testbed.run_days(case, FIRST, LAST, scratch, samples=1)
        days = [xr.load_dataset(Path(scratch, f"{day}.nc")).output_mw for day in found.days]
        describe("ours", case, np.concatenate(days), found.total_cost)


if __name__ == "__main__":
    main()
