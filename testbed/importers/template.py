"""The case that `init` writes: the small bundled one under N-1, with times on its series."""

import pandas as pd

from testbed.files import bundled
from testbed.importers.common.draft import Draft, Entry
from testbed.readers.case.loading import CASE_FILE
from testbed.readers.tables.documents import read_toml

# No unit of the bundled case could trip safely, so each becomes several, with heavier rotors.
_PARTS, _INERTIA_S = "abc", 6.5


def _part(unit: Entry, letter: str) -> Entry:
    sized = ("min_output_mw", "max_output_mw", "start_cost", "ramp_mw_per_h")
    part = {key: round(unit[key] / len(_PARTS)) for key in sized}
    low, high = part["min_output_mw"], part["max_output_mw"]
    (_, least_cost), *_, (_, most_cost) = unit["cost_curve"]
    curve = [[low, round(least_cost / len(_PARTS))], [high, round(most_cost / len(_PARTS))]]
    return (
        unit | part | {"name": unit["name"] + letter, "cost_curve": curve, "inertia_s": _INERTIA_S}
    )


def template(name: str) -> Draft:
    folder = bundled("scenarios") / "two-region"
    document = read_toml(folder / CASE_FILE)
    document["name"] = name
    del document["surrogate"], document["contingency"]
    document["security"] |= {"losses": "n-1", "nadir_limit_hz": 0.8, "rocof_limit_hz_per_s": 1.0}
    document["units"] = [_part(unit, letter) for unit in document["units"] for letter in _PARTS]
    day = document["day"]
    day["series"] = "series.csv"
    document["uncertainty"] = {"step": "error"}
    document["dispatch"] = {"security": "regional", "gap": 0.005}
    series = pd.read_csv(folder / day["series"], index_col="slot")
    series.index = pd.date_range(
        day["start"], periods=len(series), freq=f"{day['slot_minutes']}min", name="time"
    )
    assumed = [
        (
            "every value here is an example. Replace them and series.csv, then run `testbed "
            "check` on this folder"
        ),
        (
            'the forecast errors are synthetic. For measured ones, add history = "FILE" under '
            "[uncertainty]"
        ),
    ]
    return Draft(document, {day["series"]: series}, assumed)
