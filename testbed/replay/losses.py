"""Set up some slots under every loss that is tested in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.model import Case
from testbed.case.script import Script
from testbed.dynamics.batch import Switch
from testbed.dynamics.system import System
from testbed.network.coupling import Coupling
from testbed.operation.aftermath import Aftermath, TakenAlong
from testbed.operation.point import OperatingPoint
from testbed.replay.effects import IncidentEffects, share_left
from testbed.replay.setup import SlotSetup
from testbed.replay.sharing import Deficit, share_out


class Scripted(NamedTuple):
    """What a script adds to one slot."""

    script: Script
    given: IncidentEffects
    deficits: list[Deficit]
    before: OperatingPoint  # as its new incidents found it


@dataclass(frozen=True, eq=False)
class LossSetups:
    """Pairs of a slot and a loss, in order. Each slot has the contingency first, tested or not."""

    slots: Ints
    losses: Ints
    is_tested: Bools
    setup: SlotSetup

    @property
    def design(self) -> SlotSetup:
        """Each slot under the contingency, or under none."""
        return self.setup.at(self.losses == 0)

    def by_loss(self, slot: int) -> dict[int, SlotSetup]:
        rows = np.flatnonzero(self.is_tested & (self.slots == slot)).tolist()
        return {self.losses.item(row): self.setup.at(row) for row in rows}


def loss_setups(
    system: System, point: OperatingPoint, scripted: Scripted | None = None, only: int | None = None
) -> LossSetups:
    """Under all tested losses, or `only` one. With a script, `point` is of one slot."""
    case = system.case
    after, tested = _aftermath(system, point, scripted)
    each = np.arange(tested.shape[1])
    rows, losses = np.nonzero(tested | (each == 0) if only is None else 0 * tested + (each == only))
    at, stays = (rows, losses), after.stays[losses]
    deficits = scripted.deficits if scripted else []
    coupling, has_no_power_flow = share_out(case, after, rows, losses, deficits)
    coupling, switches, switch_mw = _with_later_losses(coupling, deficits)
    stages, stage_mw = _shedding(
        case, scripted.script if scripted else Script(), point.load_mw[rows]
    )
    forecast_mw, error_share, plant_mw = _tripped_plants(case, after, scripted)
    error_scale = share_left(forecast_mw, case.region_forecast_mw[point.slots])
    (firm_plant_mws, renewable_mws), stay_closed = after.plant_mws, ~after.losses.opens[losses]
    at_once_mw = sum(each.deficit_mw for each in deficits if each.after_s is None)
    setup = SlotSetup(
        firm_mws=(after.scheduled_mws + firm_plant_mws + after.load_mw * system.load_s)[at],
        renewable_mws=renewable_mws[at],
        damping_mw_per_hz=after.load_mw[at] * system.damping_per_hz,
        forecast_mw=forecast_mw[rows],
        error_scale=error_scale[rows] * (scripted.given.error_scale if scripted else 1),
        contingency_mw=after.deficit_mw[at],
        scripted_mw=0 * forecast_mw[rows] + at_once_mw,
        reserve_mw=point.up_mw[rows] * stays[:, case.products.hosts],
        down_reserve_mw=point.down_mw[rows] * stays[:, case.products.hosts],
        droop_gain_mw_per_hz=point.gain_mw_per_hz[rows] * stays,
        tie_fraction=point.tie_fraction[rows] * stay_closed,
        flow_mw=point.flow_mw[rows] * stay_closed,
        switches=switches + stages,
        switch_mw=np.hstack([switch_mw, stage_mw]),
        embedded_mw=case.embedded_mw[point.slots[rows]],
        coupling=coupling,
        has_no_power_flow=has_no_power_flow,
        taken_along=TakenAlong(
            error_share[at],
            plant_mw[at],
            after.lost_response_mw(scripted.before if scripted else None)[at],
        ),
    )
    return LossSetups(point.slots[rows], losses, tested[at], setup)


def _aftermath(
    system: System, point: OperatingPoint, scripted: Scripted | None
) -> tuple[Aftermath, Bools]:
    """With the losses that are tested, [slot, loss]."""
    if scripted is None:
        after = Aftermath(system, point)
        return after, after.tested
    usual, moved = scripted.script.contingency, scripted.given.contingency_scripted
    after = Aftermath(system, point, scripted.given.contingency_mw * (usual or moved))
    tested = after.tested & usual
    tested[:, 0] |= moved or not usual
    return after, tested


def _tripped_plants(
    case: Case, after: Aftermath, scripted: Scripted | None
) -> tuple[Floats, Floats, Floats]:
    """The forecast that errors fall on, [slot, region]; and `Aftermath.tripped_plants` of that.

    Where errors last from slot to slot, what a script drops has one as it goes, like any trip.
    """
    forecast_mw, (share, plant_mw) = after.point.forecast_mw @ case.exposure, after.tripped_plants
    if scripted is None or case.spec.uncertainty.step != "change":
        return forecast_mw, share, plant_mw
    before_mw = scripted.before.forecast_mw @ case.exposure
    dropped_mw = (
        case.by_kind(scripted.before.output_mw - after.point.output_mw).plants @ case.exposure
    )
    return before_mw, 1 - share_left(forecast_mw, before_mw) * (1 - share), plant_mw + dropped_mw


def _with_later_losses(
    coupling: Coupling, deficits: list[Deficit]
) -> tuple[Coupling, tuple[Switch, ...], Floats]:
    """Make one source of the scripted deficits that come at once, and switches of the others."""
    own = coupling.shares.shape[1] - len(deficits)
    (shares, scripted), (flows, scripted_flows) = (
        np.split(each, [own], axis=1) for each in (coupling.shares, coupling.prompt_flows)
    )
    later = np.array([each.after_s is not None for each in deficits], bool)
    sources, regions = np.nonzero(scripted.any(axis=0) & later[:, None])
    joined = coupling._replace(
        shares=np.concatenate([shares, scripted[:, ~later].sum(axis=1, keepdims=True)], axis=1),
        prompt_flows=np.concatenate([flows, scripted_flows.sum(axis=1, keepdims=True)], axis=1),
    )
    pairs = zip(sources.tolist(), regions.tolist(), strict=True)
    switches = tuple(Switch(z, deficits[source].after_s or 0.0) for source, z in pairs)
    return joined, switches, scripted[:, sources, regions]


def _shedding(case: Case, script: Script, load_mw: Floats) -> tuple[tuple[Switch, ...], Floats]:
    stages = [
        (z, stage)
        for stage in script.shedding
        for z, region in enumerate(case.region_names)
        if stage.region in (None, region)
    ]
    shed_mw = load_mw[:, [z for z, _ in stages]] * [stage.load_fraction for _, stage in stages]
    return tuple(Switch(z, stage.delay_s, stage.below_hz) for z, stage in stages), -shed_mw
