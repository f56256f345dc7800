"""The case that `init` writes: the small bundled one, with times on its series."""

import pandas as pd

from testbed.files import bundled
from testbed.readers.case import CASE_FILE
from testbed.readers.documents import read_toml
from testbed.readers.importers.draft import Draft


def template(name: str) -> Draft:
    folder = bundled("scenarios") / "two-region"
    document = read_toml(folder / CASE_FILE)
    document["name"] = name
    del document["surrogate"]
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
