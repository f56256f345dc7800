"""One event at a network file's own operating point, with each governor's droop and headroom."""

from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.equipment import Resource, Unit
from testbed.case.model import Case
from testbed.case.network import PD, QD
from testbed.case.responses import Response, ResponseShape
from testbed.dynamics.event import Block, Event, EventRegion, EventTie, GenerationRelay, Responder
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.network.coupling import CouplingMatrices
from testbed.network.filed import FiledPoint, filed_point
from testbed.network.grid import grid_of
from testbed.network.reduction import ReducedNetwork, reduce_injections

log = logger(__name__)


class Disturbance(NamedTuple):
    event: Event
    lost_mw: float
    loss_factor: float | None  # None without a sound power flow; the event is then not the real one


def disturbance(case: Case, trips: Bools, step_mw: Floats) -> Disturbance:
    """`trips` is [resource], and `step_mw` a deficit at each bus."""
    grid, before, spec = grid_of(case), filed_point(case), case.spec
    deficit_mw = step_mw + grid.by_bus(before.output_mw * trips)
    load_mw, load_mvar = grid.network.bus[:, [PD, QD]].T
    shed_mw = np.minimum(-step_mw, load_mw).clip(min=0)
    shed_mvar = load_mvar * shed_mw / np.maximum(load_mw, 1e-9)  # at the load's power factor
    after = FiledPoint(
        before.output_mw * ~trips,
        before.rating_mva * ~trips,
        before.injection_mva - deficit_mw + 1j * shed_mvar,
    )
    if not (after.rating_mva @ [resource.inertia_s for resource in spec.resources]):
        raise InputError("these trips leave nothing with inertia, and so no frequency")
    places = 1.0 * (np.flatnonzero(deficit_mw)[:, None] == np.arange(len(deficit_mw)))
    left = after.output_mw, after.rating_mva, 1.0 * trips, places
    reduced = reduce_injections(case, after.injection_mva, *left)
    has_no_power_flow = reduced.has_no_power_flow
    if step_mw.sum() < 0 and not has_no_power_flow:
        # Losses outgrow flows, so the safe side is the point with the larger load.
        loaded = reduce_injections(case, before.injection_mva - deficit_mw + step_mw, *left)
        reduced = reduced if loaded.has_no_power_flow else loaded
    ties, felt_mw = _ties_and_shares(case, reduced, deficit_mw)
    left_mw = np.bincount(grid.network.region, load_mw.clip(min=0) - shed_mw)
    own = np.array([getattr(resource, "damping_mw_per_hz", 0) for resource in spec.resources])
    damping = (
        left_mw * [r.damping_fraction_per_hz for r in spec.regions] + own * ~trips @ case.homes
    )
    load_mws = left_mw * [region.load_inertia_s for region in spec.regions]
    if offering := [resource.name for resource in spec.resources if resource.offers]:
        log.warning(
            "only a schedule holds offers, so those of %s are left out", ", ".join(offering)
        )
    answers = [
        answer
        for index in np.flatnonzero(~trips).tolist()
        for answer in _answers(case, index, after.output_mw[index])
    ]
    event = Event(
        nominal_hz=spec.nominal_hz,
        duration_s=spec.security.duration_s,
        rocof_window_s=spec.security.rocof_window_s,
        regions=tuple(
            EventRegion(
                name=name,
                kinetic_energy_mws=reduced.kinetic_energy_mws[z] + load_mws[z],
                damping_mw_per_hz=damping[z],
                disturbance_mw=felt_mw[z],
            )
            for z, name in enumerate(case.region_names)
        ),
        ties=ties,
        responders=tuple(answer for answer in answers if isinstance(answer, Responder)),
        blocks=tuple(answer for answer in answers if isinstance(answer, Block)),
        generation_relays=tuple(
            GenerationRelay(**it.model_dump(exclude={"size_mw", "column"}), size_mw=size_mw)
            for it, size_mw in zip(spec.embedded, case.embedded_mw.max(axis=0), strict=True)
        ),
    )
    factors, moved_mw = reduced.shares.sum(axis=1), np.abs(deficit_mw)
    loss_factor = float(moved_mw @ factors / moved_mw.sum()) if moved_mw.any() else 1.0
    return Disturbance(event, float(deficit_mw.sum()), None if has_no_power_flow else loss_factor)


def _ties_and_shares(
    case: Case, reduced: ReducedNetwork, deficit_mw: Floats
) -> tuple[tuple[EventTie, ...], Floats]:
    """With what each region's machines feel at once."""
    factors = grid_of(case).tie_factors(np.ones(len(case.spec.ties)))
    coupling = CouplingMatrices.of(reduced, deficit_mw[None], factors).coupling(case)
    damping = coupling.tie_damping_mw_per_hz if case.spec.windings else 0 * coupling.tie_factor
    ties = tuple(
        EventTie.model_validate(
            {
                "from": tie.start,
                "to": tie.end,
                "synchronizing_mw_per_rad": coupling.tie_factor[k] + 0.0,
                "damping_mw_per_hz": damping[k] + 0.0,
                "prompt_flow_mw": coupling.prompt_flows[0, k],
                "export_shares": dict(
                    zip(case.region_names, coupling.export_shares[:, k], strict=True)
                ),
            }
        )
        for k, tie in enumerate(case.spec.ties)
    )
    return ties, coupling.shares[0]


def _answers(case: Case, index: int, output_mw: float) -> list[Responder | Block]:
    """How one resource responds. A product with a size of its own is sized by the droop."""
    spec, resource = case.spec, case.spec.resources[index]
    if resource.response is None:
        return []
    response = spec.responses[resource.response]
    if spec.physics.responders == "first-order":
        response = response.first_order()
    size_mw = case.size_mw[index]
    is_plant = 0 <= index - len(spec.fleet) < len(spec.renewables)
    if is_plant:
        size_mw = max(output_mw, 0)
    gain = size_mw / (resource.droop_fraction * spec.nominal_hz)
    least_mw, most_mw = _range_mw(resource, response, 0 if is_plant else -size_mw, size_mw)
    called_mw = cap_mw = case.products.stated_mw[index]
    if resource.max_reserve_mw is None:
        called_mw = gain * response.activation_hz
    if response.curve or response.trigger:
        cap_mw = called_mw
    up_mw, down_mw = np.clip([most_mw - output_mw, output_mw - least_mw], 0, cap_mw).tolist()
    site: dict[str, Any] = {"name": resource.name, "region": resource.region}
    if response.trigger:
        site |= response.model_dump(include={"delay_s", "ramp_s", "hold_s"})
        ways = ("below_hz", up_mw), ("above_hz", down_mw)
        return [
            Block.model_validate(site | {way: response.trigger_hz, "size_mw": mw})
            for way, mw in ways
            if mw
        ]
    site |= response.model_dump(include=set(ResponseShape.model_fields))
    for way, room_mw in (("up", up_mw), ("down", down_mw)):
        rates = [min(room_mw, called_mw) / response.ramp_s] if response.ramp_s and room_mw else []
        if fraction := getattr(response, f"rate_{way}_fraction_per_s"):
            rates.append(fraction * case.size_mw[index])
        site[f"rate_{way}_mw_per_s"] = min(rates, default=None)
    if response.load_limit_lag_s:
        limit_mw = getattr(resource, "load_limit_mw", None)
        site["load_limit_mw"] = up_mw if limit_mw is None else max(limit_mw - output_mw, 0)
    return [Responder(**site, gain_mw_per_hz=gain, up_mw=up_mw, down_mw=down_mw)]


def _range_mw(
    resource: Resource, response: Response, least_mw: float, most_mw: float
) -> tuple[float, float]:
    """A unit's is its valve's travel."""
    if not isinstance(resource, Unit):
        return least_mw, most_mw
    least_mw = resource.min_output_mw if resource.valve_min_mw is None else resource.valve_min_mw
    most_mw = resource.max_output_mw if resource.valve_max_mw is None else resource.valve_max_mw
    if resource.load_limit_mw is not None and not response.load_limit_lag_s:
        most_mw = min(most_mw, resource.load_limit_mw)  # without a lag it holds at once
    return least_mw, most_mw
