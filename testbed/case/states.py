"""A system without a fleet, and the totals that operators publish of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from testbed.arrays import Floats, Ints
from testbed.case.equipment import Unit
from testbed.case.responses import Response
from testbed.case.settings import Day
from testbed.case.spec import CaseSpec
from testbed.case.topology import Topology

MOST_STATES = 1_000_000  # over a century of hours


class FleetlessSpec(CaseSpec):
    day: Day | None = None  # type: ignore[assignment]
    units: tuple[Unit, ...] = ()


@dataclass(frozen=True, eq=False)
class FleetlessCase(Topology):
    """All that a table of states needs of a case: its limits, responses, regions and ties."""

    spec: FleetlessSpec
    files: tuple[Path, ...] = ()  # that it was read from
    network: None = None

    @cached_property
    def shapes(self) -> dict[str, Response]:
        """The responses, as they are simulated."""
        simplified = self.spec.physics.responders == "first-order"
        return {n: r.first_order() if simplified else r for n, r in self.spec.responses.items()}

    def document(self) -> dict[str, Any]:
        """What a case file would say of it."""
        return self.spec.model_dump(mode="json", by_alias=True, exclude_unset=True)

    def column(self, region: int, key: str) -> str:
        """In a table of states."""
        return f"{self.region_names[region]}_{key}" if len(self.region_names) > 1 else key


class Holding(NamedTuple):
    """A product in a region."""

    region: int
    response: str
    has_own_down: bool = False  # else what is held acts both ways


@dataclass(frozen=True, eq=False)
class States:
    table: pd.DataFrame  # the rows as they were given, with a column for each key that was mapped
    # Each is [row, region].
    inertia_mws: Floats  # after the loss, without the load's
    load_mw: Floats
    loss_mw: Floats  # a deficit is positive
    initial_hz: Floats  # [row, 1], signed; no columns if the table has none
    holdings: tuple[Holding, ...]
    up_mw: Floats  # [row, holding]
    down_mw: Floats  # [row, holding]; it counts where a holding has its own
    embedded_mw: Floats  # [row, embedded]

    def __len__(self) -> int:
        return len(self.loss_mw)

    def distinct(self) -> tuple["States", Ints]:
        """Without repeats; and each row's place among those."""
        numbers = pd.DataFrame(np.hstack(list(self._arrays.values())))
        places = numbers.groupby(list(numbers), sort=False).ngroup().to_numpy()
        return self.at(np.unique(places, return_index=True)[1]), places

    @property
    def _arrays(self) -> dict[str, Floats]:
        return {name: it for name, it in vars(self).items() if isinstance(it, np.ndarray)}

    def at(self, rows: Ints | slice) -> "States":
        """Their numbers alone: the table is left without columns."""
        arrays: dict[str, Any] = {name: it[rows] for name, it in self._arrays.items()}
        return replace(self, table=pd.DataFrame(index=range(len(arrays["loss_mw"]))), **arrays)
