"""A notebook's dicts and DataFrames as the documents and tables that files would give."""

from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from testbed.case.spec import LISTS
from testbed.files import HeldTable


def as_document(value: Any, held: list[Path], key: str = "") -> Any:
    """A plain copy. Each DataFrame is added to `held`, and its name there stands in for it."""
    if isinstance(value, pd.Series):
        value = value.dropna().to_dict() if key in LISTS else value.to_frame()
    if isinstance(value, pd.DataFrame):
        if key in LISTS and not len(value):
            return []
        held.append(HeldTable.of(value, f"{key} {len(held) + 1}"))
        return {"table": held[-1].name} if key in LISTS else held[-1].name
    if isinstance(value, Mapping):
        return {
            str(name): as_document(each, held, f"{key}.{name}".lstrip("."))
            for name, each in value.items()
            if each is not None
            and not (isinstance(each, float) and np.isnan(each) and key in LISTS)
        }
    if isinstance(value, list | tuple | np.ndarray):
        return [as_document(each, held, key) for each in value]
    if isinstance(value, PurePath):
        return str(value)
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
