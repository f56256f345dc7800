"""A day's decisions as plain arrays, whoever made them."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from testbed.arrays import Bools, Floats

KINDS = "", "plant_", "storage_"  # what the arrays' names start with, for each kind of resource


def _none() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Schedule:
    committed: Bools  # [slot, unit]
    output_mw: Floats  # [slot, unit]
    reserve_mw: Floats  # [slot, unit]
    plant_output_mw: Floats  # [slot, plant]
    plant_reserve_mw: Floats  # [slot, plant]
    storage_output_mw: Floats  # [slot, storage], discharge is positive
    storage_reserve_mw: Floats  # [slot, storage]
    stored_mwh: Floats  # [slot, storage], at the end of the slot
    flow_mw: Floats  # [slot, tie]
    # Shaped like the upward ones, and zero if they are not given.
    down_reserve_mw: Floats = field(default_factory=_none, kw_only=True)
    plant_down_reserve_mw: Floats = field(default_factory=_none, kw_only=True)
    storage_down_reserve_mw: Floats = field(default_factory=_none, kw_only=True)

    def __post_init__(self) -> None:
        for kind in KINDS:
            if not getattr(self, f"{kind}down_reserve_mw").size:
                nothing = np.zeros_like(getattr(self, f"{kind}reserve_mw"))
                object.__setattr__(self, f"{kind}down_reserve_mw", nothing)

    @property
    def all_output_mw(self) -> Floats:
        """[slot, resource]"""
        return np.hstack([self.output_mw, self.plant_output_mw, self.storage_output_mw])

    @property
    def all_reserve_mw(self) -> Floats:
        """[slot, resource]"""
        return np.hstack([self.reserve_mw, self.plant_reserve_mw, self.storage_reserve_mw])

    @property
    def all_down_reserve_mw(self) -> Floats:
        """[slot, resource]"""
        return np.hstack([getattr(self, f"{kind}down_reserve_mw") for kind in KINDS])


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule, with what it costs and how close to the optimum it is proven to be."""

    schedule: Schedule
    status: Literal["optimal", "time_limit", "feasible"]  # optimal: within `dispatch.gap`
    gap: float
    energy_cost: float
    commitment_cost: float
    reserve_cost: float
    security_rows: int = 0  # the constraints that security added to the model

    @property
    def total_cost(self) -> float:
        return self.energy_cost + self.commitment_cost + self.reserve_cost
