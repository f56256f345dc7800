"""Small results and runs of each kind that has a page."""

from pathlib import Path

import numpy as np
import pandas as pd

import testbed
from tests.builders import make_case, unit
from tests.workflows.test_long_ranges import write_case

HELD = {"response": "fast", "reserve_cost_per_mwh": 2, "inertia_s": 8}
SIZING = {"contingency.size_mw": 20, "security.rocof_limit_hz_per_s": 0.25}
STATES = pd.DataFrame(
    {"inertia_mws": [40e3, 130e3, 240e3, 300e3], "load_mw": 20e3, "loss_mw": 1320.0}
).assign(dynamic_containment_mw=900, primary_mw=500)


def long_run(path, days, failing, slots_a_day=4):
    """From Monday 2025-01-06. In the `failing` slots, so many MW of reserve are all there is."""
    slots = days * slots_a_day
    day = {"start": "2025-01-06T00:00:00Z", "slot_minutes": 1440 / slots_a_day}
    case = make_case(
        np.full(slots, 150.0),
        [unit("A", 200, 10, **HELD), unit("B", 200, 30, **HELD)],
        day=day,
        responses={"fast": {"lag_s": 0.5}},
        contingency={"region": "a", "size_mw": 10},
    )
    output = pd.DataFrame({"slot": range(slots), "A": 100, "B": 50})
    reserve = output.assign(A=[failing.get(slot, 40.0) for slot in range(slots)], B=0)
    return testbed.verify_schedule(case, output, path, reserve=reserve)


def write_candidates():
    """With their case, into this folder. Under `SIZING` the condenser replaces a costly unit."""
    write_case([120, 150, 290, 160])
    header = "name,kind,region,size_mw,inertia_s,cost_per_year"
    (path := Path("candidates.csv")).write_text(f"{header}\n<i>$</i>,condenser,a,300,6,900000\n")
    return path
