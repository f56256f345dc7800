"""A day's decisions as plain arrays, whoever made them."""

from dataclasses import dataclass, field
from typing import Literal, Self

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
    # [slot, offer]: the part of its resource's reserve that is held in each further product.
    offer_share: Floats = field(default_factory=_none, kw_only=True)
    offer_down_share: Floats = field(default_factory=_none, kw_only=True)
    # [slot, storage]: 0 where pumped hydro stands still. A relaxation has fractions.
    storage_running: Floats = field(default_factory=_none, kw_only=True)

    def __post_init__(self) -> None:
        if not self.offer_share.size:
            object.__setattr__(self, "offer_share", self.output_mw[..., :0])
        if not self.offer_down_share.size:
            object.__setattr__(self, "offer_down_share", np.zeros_like(self.offer_share))
        if not self.storage_running.size:
            object.__setattr__(self, "storage_running", np.ones_like(self.storage_output_mw))
        for kind in KINDS:
            if not getattr(self, f"{kind}down_reserve_mw").size:
                nothing = np.zeros_like(getattr(self, f"{kind}reserve_mw"))
                object.__setattr__(self, f"{kind}down_reserve_mw", nothing)

    def during(self, slots: slice | None) -> Self:
        """Some of its slots. With `np.newaxis`, one slot gains its axis."""
        return type(self)(**{name: values[slots] for name, values in vars(self).items()})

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
