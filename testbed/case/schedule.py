"""A day's decisions as plain arrays, whoever made them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.resources import KINDS, ByKind

# A campaign resumes only if the digest of its stored schedule matches, so this order must stay.
_STORED_FIRST = (
    "committed",
    *(prefix + name for prefix in KINDS for name in ("output_mw", "reserve_mw")),
    "stored_mwh",
    "flow_mw",
)


def _views(array: str) -> list[Any]:
    """A property for each kind's columns of an array over all resources."""

    def view(kind: int) -> property:
        return property(lambda self: self.by_kind(getattr(self, array))[kind])

    return [view(kind) for kind in range(len(KINDS))]


@dataclass(frozen=True, eq=False)
class Schedule:
    committed: Bools  # [slot, unit]
    all_output_mw: Floats  # [slot, resource]; charging and export are negative
    all_reserve_mw: Floats  # [slot, resource]
    all_down_reserve_mw: Floats  # [slot, resource]
    # [slot, offer]: the part of its resource's reserve that is held in each further product.
    offer_share: Floats
    offer_down_share: Floats
    flow_mw: Floats  # [slot, tie]
    stored_mwh: Floats  # [slot, store], at the end of the slot
    # [slot, store]: 0 where pumped hydro stands still. A relaxation has fractions.
    storage_running: Floats

    # The names in a run file, and for users' code.
    output_mw, plant_output_mw, storage_output_mw = _views("all_output_mw")
    reserve_mw, plant_reserve_mw, storage_reserve_mw = _views("all_reserve_mw")
    down_reserve_mw, plant_down_reserve_mw, storage_down_reserve_mw = _views("all_down_reserve_mw")

    def by_kind(self, values: np.ndarray) -> ByKind:
        return ByKind.of(values, self.committed.shape[-1], self.stored_mwh.shape[-1])

    def during(self, slots: slice | int | None) -> Self:
        """Some of its slots. One slot loses its axis, and gains it again with `np.newaxis`."""
        return type(self)(**{name: values[slots] for name, values in vars(self).items()})

    def then(self, later: "Schedule") -> Self:
        """Its slots, followed by those of `later`."""
        pairs = vars(self).items()
        return type(self)(**{name: np.vstack([v, getattr(later, name)]) for name, v in pairs})

    def named(self) -> dict[str, np.ndarray]:
        """Its arrays as a run file stores them, with one for each kind of resource."""
        names = (name for array in vars(self) for name in _stored_names(array))
        return {name: getattr(self, name) for name in (*_STORED_FIRST, *names)}

    @classmethod
    def from_named(cls, named: Mapping[Any, Any]) -> Self:
        """The inverse. Only what the first release stored is required."""
        arrays: dict[str, Any] = {
            each.name: np.hstack([named[name] for name in _stored_names(each.name)])
            for each in fields(cls)
            if _stored_names(each.name)[0] in named
        }
        arrays.setdefault("all_down_reserve_mw", np.zeros_like(arrays["all_reserve_mw"]))
        arrays.setdefault("offer_share", arrays["flow_mw"][:, :0])
        arrays.setdefault("offer_down_share", np.zeros_like(arrays["offer_share"]))
        arrays.setdefault("storage_running", np.ones_like(arrays["stored_mwh"]))
        return cls(**arrays | {"committed": arrays["committed"] > 0})


def _stored_names(array: str) -> list[str]:
    if array.startswith("all_"):
        return [prefix + array.removeprefix("all_") for prefix in KINDS]
    return [array]


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule, with what it costs and how close to the optimum it is proven to be."""

    schedule: Schedule
    # "optimal" is within `dispatch.gap`. One that was "given" has a gap of 1: nothing is proven.
    status: Literal["optimal", "time_limit", "feasible", "given"]
    gap: float
    energy_cost: float
    commitment_cost: float
    reserve_cost: float
    security_rows: int = 0  # the constraints that security added to the model
    target_gap: float | None = None  # that the search was asked for

    @property
    def total_cost(self) -> float:
        return self.energy_cost + self.commitment_cost + self.reserve_cost
