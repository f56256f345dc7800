"""Cases and runs as the tables and datasets that a notebook works with."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from testbed.analysis.tables import ITEMS, flat_tables
from testbed.api.ranges import range_dataset
from testbed.case.model import Case
from testbed.case.spec import LISTS
from testbed.files import PathLike
from testbed.netcdf.datasets import open_dataset
from testbed.readers.case.loading import as_case
from testbed.readers.case.series_columns import needs_of
from testbed.record.reading import open_run


def load_run(run: PathLike) -> xr.Dataset:
    """Open a run file as an xarray Dataset. Each variable is read when it is first used.

    A range's folder gives one Dataset along `time`, with each slot's cost, margin and binding loss.
    """
    if Path(run).is_dir():
        return range_dataset(Path(run))
    with open_run(run):  # refuses what is damaged or edited
        pass
    return open_dataset(Path(run))


def run_tables(run: PathLike) -> dict[str, pd.DataFrame]:
    """The day as it was played, with a row for each slot and unit, plant, store and so on.

    The keys are `units`, `plants`, `stores`, `ties`, `regions`, `losses`, `offers` and `log`. A
    range's folder has `slots` in place of `log`.
    """
    with load_run(run) as dataset:
        if Path(run).is_dir():
            return flat_tables(dataset)
        parts = "slot", "kind", "message"  # a schedule alone has no log
        log = {part: np.asarray(dataset.get(f"log_{part}", [])) for part in parts}
        return flat_tables(dataset, ITEMS) | {"log": pd.DataFrame(log)}


def case_tables(case: Case | PathLike) -> dict[str, pd.DataFrame]:
    """A case's lists and its `series`, in the forms that `build_case` and `change_case` take."""
    case = as_case(case)
    tables = {}
    for kind in LISTS:
        rows = [e.model_dump(by_alias=True, exclude_unset=True) for e in getattr(case.spec, kind)]
        tables[kind] = pd.DataFrame(rows).dropna(axis=1, how="all")
    columns = {}
    for need in needs_of(case.spec):
        values = getattr(case.series, need.sets)
        if values.size and need.unit == "MW":
            column = need.factor * values.reshape(case.slots, -1)[:, need.item] + 0.0
            if need.required or (column != need.usual_mw).any():
                columns[need.name] = column
    times = pd.DatetimeIndex([case.slot_start(slot) for slot in range(case.slots)], name="time")
    return tables | {"series": pd.DataFrame(columns, times)}
