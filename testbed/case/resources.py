"""The kinds of resource. Arrays over resources hold them along one axis, in this order."""

from typing import NamedTuple

import numpy as np


class Kind(NamedTuple):
    dimension: str  # in a run file; its plural is a set of the Pyomo model
    members: str  # the list of `CaseSpec`
    size: str  # a member's attribute: the MW that its droop refers to


# By the prefix of the kind's own arrays in a run file, and of its variables in the Pyomo model.
KINDS = {
    "": Kind("unit", "fleet", "size_mw"),
    "plant_": Kind("plant", "renewables", "capacity_mw"),
    "storage_": Kind("store", "storage", "power_mw"),
}


class ByKind(NamedTuple):
    """Views of an array whose last axis is the resource."""

    units: np.ndarray
    plants: np.ndarray
    stores: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, units: int, stores: int) -> "ByKind":
        first_store = values.shape[-1] - stores
        return cls(values[..., :units], values[..., units:first_store], values[..., first_store:])
