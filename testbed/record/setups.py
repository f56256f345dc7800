"""The stored form of a slot's setup. It is kept where it can't be derived, or only slowly."""

from typing import Any

import numpy as np
from pydantic import Field

from testbed.case.base import Record
from testbed.dynamics.batch import Switch
from testbed.network.coupling import Coupling
from testbed.operation.aftermath import TakenAlong
from testbed.replay.setup import SlotSetup

_Row = tuple[float, ...]
_Rows = tuple[_Row, ...]


class _Sharing(Record):
    tie_damping_mw_per_hz: _Row
    shares: _Rows
    prompt_flows: _Rows
    export_shares: _Rows
    has_no_power_flow: bool = Field(alias="eased")


class StoredSetup(Record):
    firm_mws: _Row
    renewable_mws: _Row
    damping_mw_per_hz: _Row
    forecast_mw: _Row
    error_scale: _Row
    contingency_mw: _Row
    scripted_mw: _Row
    reserve_mw: _Row
    droop_gain_mw_per_hz: _Row
    tie_fraction: _Row
    tie_factor: _Row
    flow_mw: _Row
    switches: tuple[Switch, ...]
    switch_mw: _Row
    sharing: _Sharing | None = None  # without one, every step falls on its own region as it is
    down_reserve_mw: _Row | None = None  # without it, `reserve_mw`
    embedded_mw: _Row = ()
    taken_along: tuple[_Row, _Row, _Rows] | None = None

    def unpacked(self) -> SlotSetup:
        regions = len(self.firm_mws)
        shares = np.vstack([np.eye(regions), self.contingency_mw, self.scripted_mw])
        parts: Any = np.zeros(0), shares, shares[:, :0], shares[:regions, :0]
        if self.sharing:
            parts = map(np.array, list(dict(self.sharing).values())[:-1])
        share, plant_mw, response_mw = self.taken_along or ((0,) * regions, (0,) * regions, ())
        arrays: Any = {name: np.array(getattr(self, name), float) for name in _AS_THEY_ARE}
        return SlotSetup(
            **arrays,
            down_reserve_mw=np.array(self.down_reserve_mw or self.reserve_mw),
            switches=self.switches,
            coupling=Coupling(np.array(self.tie_factor), *parts),
            has_no_power_flow=np.array(bool(self.sharing and self.sharing.has_no_power_flow)),
            taken_along=TakenAlong(
                np.array(share), np.array(plant_mw), np.reshape(response_mw, (-1, regions))
            ),
        )


_AS_THEY_ARE = (StoredSetup.model_fields.keys() & SlotSetup.__annotations__.keys()) - {
    "down_reserve_mw",
    "switches",
    "taken_along",
}


def packed(setup: SlotSetup) -> dict[str, Any]:
    """A `StoredSetup`, with arrays for its rows."""
    sharing = setup.coupling._asdict() | {"eased": bool(setup.has_no_power_flow)}
    stored = {name: getattr(setup, name) for name in sorted(_AS_THEY_ARE)}
    stored |= {"tie_factor": sharing.pop("tie_factor"), "sharing": sharing}
    stored["switches"] = [vars(switch) for switch in setup.switches]
    if not np.array_equal(setup.reserve_mw, setup.down_reserve_mw):
        stored["down_reserve_mw"] = setup.down_reserve_mw
    if any(part.any() or (part.ndim > 1 and part.size) for part in setup.taken_along):
        stored["taken_along"] = setup.taken_along
    return stored
