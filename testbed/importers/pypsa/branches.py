"""A PyPSA network's lines, transformers and links, as what each can carry between two buses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.importers.pypsa.components import Components, PypsaNetwork
from testbed.importers.pypsa.fleet import Fleet

_OHM_PER_KM = 0.3  # of an overhead line's circuit
_USUAL_ANGLE_RAD = np.radians(30)  # across a branch at its rating
_WIDEST_ANGLE_RAD = np.pi / 2
_OF_LINKS = {
    **dict.fromkeys(("marginal_cost", "marginal_cost_quadratic", "stand_by_cost", "delay"), 0.0),
    **dict.fromkeys(("start_up_cost", "shut_down_cost", "min_up_time", "min_down_time"), 0.0),
    **dict.fromkeys(("p_set", "ramp_limit_up", "ramp_limit_down"), np.nan),
}


class Branch(NamedTuple):
    """Arrays are [slot]."""

    name: str
    ends: tuple[str, str]
    forward_mw: Floats
    backward_mw: Floats
    stiffness_mw_per_rad: float  # 0 for DC
    rad_per_mw: float  # as the optimiser takes it, which needs no real size
    drawn_mw: tuple[Floats, Floats] | None  # from each end, in a solved network
    shift_degrees: float = 0.0

    @property
    def is_ac(self) -> bool:
        return self.stiffness_mw_per_rad > 0

    @property
    def limit_mw(self) -> Floats:
        return np.maximum(self.forward_mw, self.backward_mw).clip(0, LARGEST)

    @property
    def is_asymmetric(self) -> bool:
        return not np.allclose(self.forward_mw, self.backward_mw)

    @property
    def flow_mw(self) -> Floats | None:
        """As it is sent. The receiving end bears the loss."""
        if self.drawn_mw is None:
            return None
        start_mw, end_mw = self.drawn_mw
        return np.where(start_mw >= end_mw, start_mw, -end_mw)


def read_branches(network: PypsaNetwork, of_stores: set[str], fleet: Fleet) -> list[Branch]:
    """Those that can carry something, without the links that are part of a store."""
    found = [
        *_passive(network.lines, network, fleet),
        *_passive(network.transformers, network, fleet),
        *_paired(
            [it for it in _links(network, of_stores, fleet) if it.name not in of_stores], fleet
        ),
    ]
    for it in found:
        if not it.limit_mw.any():
            fleet.leave_out("lines and links that can carry nothing", it.name)
    return [it for it in found if it.limit_mw.any()]


def _branches(
    table: Components,
    forward: pd.DataFrame,
    backward: pd.DataFrame,
    stiffness: pd.Series,
    rad_per_mw: pd.Series,
    network: PypsaNetwork,
) -> Iterator[Branch]:
    start, end = table.bus("bus0", network.buses), table.bus("bus1", network.buses)
    at_start, at_end = table.by_slot("p0", 0), table.by_slot("p1", 0)
    at_end = at_end if table.has("p1") else -at_start
    for name in table.names:
        yield Branch(
            name,
            (start[name], end[name]),
            forward[name].to_numpy(),
            backward[name].to_numpy(),
            stiffness[name],
            rad_per_mw[name],
            (at_start[name].to_numpy(), at_end[name].to_numpy()) if network.is_solved else None,
        )


def _passive(table: Components, network: PypsaNetwork, fleet: Fleet) -> Iterator[Branch]:
    if table.names.empty:
        return
    size, start = table.size("s_nom", network.is_solved), table.bus("bus0", network.buses)
    reactance, is_typed = table.number_or_infinity("x", 0), table.text("type") != ""
    if table is network.lines:
        by_length = _OHM_PER_KM * table.number("length", 0) / table.number("num_parallel", 1)
        is_guessed = is_typed & (reactance == 0)
        for name in table.names[is_guessed]:
            fleet.assume(f"lines of a standard type have {_OHM_PER_KM} ohm per km", name)
        rad_per_mw = reactance.mask(is_guessed, by_length)
        rad_per_mw /= start.map(network.buses.number("v_nom", 1, 0)) ** 2
    else:
        table.refuse(is_typed & (size == 0), "has only a standard type. State its s_nom and x")
        rad_per_mw = reactance * table.number("tap_ratio", 1) / size
    table.note_dropped({"v_ang_min": -LARGEST, "v_ang_max": LARGEST})
    is_dc = start.map(network.buses.text("carrier")).str.upper() == "DC"
    # PyPSA's optimiser needs only the reactances' ratios, so many networks give no real ones.
    is_real = (rad_per_mw > 0) & (rad_per_mw * size <= _WIDEST_ANGLE_RAD)
    for name in table.names[~is_real & ~is_dc & (size > 0) & np.isfinite(rad_per_mw)]:
        fleet.assume(
            "a reactance of 0, or for the ties' pull one too large to carry the rating, is "
            f"replaced by one that carries it at {np.degrees(_USUAL_ANGLE_RAD):.0f} degrees",
            name,
        )
    stiffness = (1 / rad_per_mw).where(is_real, size / _USUAL_ANGLE_RAD).mask(is_dc, 0)
    limit = table.by_slot("s_max_pu", 1, 0) * size
    limit.loc[:, ~np.isfinite(rad_per_mw)] = 0.0  # it has no circuit yet
    in_flows = rad_per_mw.mask(rad_per_mw == 0, _USUAL_ANGLE_RAD / size)
    shifts = table.steady("phase_shift", 0)
    for it in _branches(table, limit, limit, stiffness, in_flows, network):
        yield it._replace(shift_degrees=shifts[it.name])


def _links(network: PypsaNetwork, of_stores: set[str], fleet: Fleet) -> Iterator[Branch]:
    table = network.links
    if table.names.empty:
        return
    size = table.size("p_nom", network.is_solved)
    most, least = table.by_slot("p_max_pu", 1) * size, table.by_slot("p_min_pu", 0) * size
    is_tie = ~table.names.isin(of_stores)
    losses = ". The solution's losses are added to the load" if network.is_solved else ""
    for name in table.names[(table.by_slot("efficiency", 1) != 1).any() & is_tie]:
        fleet.assume(f"links are lossless, whatever their efficiency{losses}", name)
    table.note_left_out(((least > 0) | (most < 0)).any(), "the least flow")
    table.note_left_out(table.flag("committable"), "the commitment")
    table.note_dropped(_OF_LINKS)
    yield from _branches(table, most, -least, 0 * size, 0 * size, network)


def _paired(links: list[Branch], fleet: Fleet) -> list[Branch]:
    """Two one-way links that oppose each other are how PyPSA gives one link its losses."""
    kept: list[Branch] = []
    waiting: dict[tuple[str, ...], list[int]] = {}
    for it in links:
        is_one_way = it.backward_mw.max() <= 0
        if is_one_way and waiting.get(it.ends[::-1]):
            index = waiting[it.ends[::-1]].pop(0)
            first = kept[index]._replace(backward_mw=it.forward_mw)
            if first.drawn_mw and it.drawn_mw:
                start_mw, end_mw = np.add(first.drawn_mw, it.drawn_mw[::-1])
                first = first._replace(drawn_mw=(start_mw, end_mw))
            kept[index] = first
            fleet.assume("opposite one-way links are one tie", f"{first.name} with {it.name}")
            continue
        if is_one_way:
            waiting.setdefault(it.ends, []).append(len(kept))
        kept.append(it)
    return kept
