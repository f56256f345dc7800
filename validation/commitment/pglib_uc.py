"""Our commitment model against pglib-uc's references.

python -m validation.commitment.pglib_uc FOLDER
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd

import testbed

ALLOWED_EXCESS = 0.005
SETTINGS = {"dispatch.security": "none", "dispatch.time_limit_s": 300}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the instances, and reference_objectives.csv")
    folder, missed = parser.parse_args().folder, []
    print(
        f"{'instance':26} {'bound':>12} {'objective':>12} {'ours':>12} {'excess':>7} {'seconds':>7}"
    )
    for row in pd.read_csv(folder / "reference_objectives.csv").itertuples():
        with tempfile.TemporaryDirectory() as scratch:
            testbed.import_case(folder / f"{row.instance}.json", scratch)
            case, start = (
                testbed.load_case(scratch, SETTINGS),
                time.perf_counter(),
            )
            found = testbed.dispatch_day(case, Path(scratch, "schedule.nc"))
        cost = found.total_cost
        print(
            f"{row.instance:26} {row.mip_bound:12,.0f} {row.mip_objective:12,.0f} {cost:12,.0f} "
            f"{cost / row.mip_objective - 1:7.2%} {time.perf_counter() - start:7.0f}  "
            f"gap {found.gap:.2%}, {found.status}",
            flush=True,
        )
        if not row.mip_bound <= cost <= row.mip_objective * (1 + ALLOWED_EXCESS):
            missed.append(row.instance)
    if missed:
        raise SystemExit(f"outside the reference range: {', '.join(missed)}")


if __name__ == "__main__":
    main()
