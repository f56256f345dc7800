"""Set `import` and `disturb` beside full-order results: python -m validation.psse FOLDER

FOLDER has a folder for each system, with its raw file and `regions.csv`. Each subfolder of that is
one set of dynamics: `dynamics.dyr`, `events.csv` and `results.csv`.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import pandas as pd

import testbed
from testbed.logs import logger


def errors(folder: Path) -> pd.DataFrame:
    """Of one set, in %, for each event and region. Negative is too shallow or too gentle."""
    [raw] = folder.parent.glob("*.raw")
    references, rows = pd.read_csv(folder / "results.csv"), []
    with tempfile.TemporaryDirectory() as scratch:
        regions = folder.parent / "regions.csv"
        testbed.import_case(raw, scratch, dyr=folder / "dynamics.dyr", regions=regions)
        events = pd.read_csv(folder / "events.csv", dtype={"machine_ids": str})
        for duration_s, alike in events.groupby("duration_s"):
            case = testbed.load_case(scratch, {"security.duration_s": duration_s})
            for event in alike.itertuples():
                if trips := event.kind == "generator_trip":
                    names = [f"{event.bus}-{each}" for each in event.machine_ids.split()]
                    result = testbed.disturb_case(case, names)
                else:
                    result = testbed.disturb_case(case, bus=event.bus, step_mw=-event.lost_mw)
                for row in references[references["event"] == event.event].itertuples():
                    ours = result.regions[row.region]
                    extreme_hz = ours.nadir_hz if trips else ours.zenith_hz
                    rocof = ours.rocof_hz_per_s if trips else ours.rising_rocof_hz_per_s
                    rows.append(
                        {
                            "event": event.event,
                            "region": row.region,
                            "extreme": 100 * (extreme_hz / row.extreme_hz - 1),
                            "rocof": 100 * (rocof / row.rocof500_hz_per_s - 1),
                            "flagged": result.has_no_power_flow,
                        }
                    )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    root = parser.parse_args().folder
    if not (sets := sorted(path.parent for path in root.glob("*/*/results.csv"))):
        raise SystemExit(f"{root} holds no SYSTEM/SET/results.csv")
    logger("testbed").setLevel(logging.ERROR)
    print("| Set | Events | Nadir and zenith, % | RoCoF, % | Flagged |\n|---|---|---|---|---|")
    for folder in sets:
        found = errors(folder)
        extreme, rocof = found["extreme"], found["rocof"]
        print(
            f"| `{folder.parent.name}/{folder.name}` | {found['event'].nunique()} "
            f"| {extreme.min():+.1f} to {extreme.max():+.1f} "
            f"| {rocof.min():+.0f} to {rocof.max():+.0f} "
            f"| {found['event'][found['flagged']].nunique()} |"
        )


if __name__ == "__main__":
    main()
