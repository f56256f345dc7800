"""Named consistency checks. Each yields one sentence for every problem that it finds."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from testbed.case.base import repeated_names, unknown_name
from testbed.case.network import holds_together
from testbed.case.settings import DESIGN_LOSS, NO_LOSS
from testbed.case.spec import RESOURCE_LISTS, CaseSpec

# Cost curves are typed to a few digits, which can tilt equal slopes by about this much.
_SLOPE_TOLERANCE = 1e-6
_LIKE_A_FREQUENCY_HZ = 40, 65
_FREQUENCY_LIMITS = "nadir_limit_hz", "settled_limit_hz", "zenith_limit_hz"


def problems(spec: CaseSpec, stored: bool = False, has_fleet: bool = True) -> list[str]:
    """Everything that is inconsistent in a case file.

    A case that is `stored` in a run file is spared what an earlier release let pass.
    """
    checks = (
        _names_differ,
        _references_exist,
        _ties_join_two_regions,
        _unit_ranges_are_ordered,
        _cost_curves_are_convex,
        _initial_states_are_possible,
        _storage_starts_within_its_range,
        _regions_can_have_inertia,
        _window_fits_the_transient,
        _colder_starts_cost_more,
        _contingency_is_where_its_unit_is,
        _losses_are_known,
        _start_is_within_the_limits,
        _rules_are_known,
        _moving_is_no_gain,
        _interconnectors_can_carry,
        _products_can_be_held,
        _machines_are_fully_stated,
        _relays_can_act,
        _ties_have_coefficients,
        _ties_pull_regions_together,
        _reactances_fall_with_speed,
        _day_ends_after_it_starts,
    )
    spared = () if has_fleet else (_regions_can_have_inertia, _losses_are_known)
    found = [problem for check in checks if check not in spared for problem in check(spec)]
    return found if stored else [*found, *_limits_are_deviations(spec)]


def _limits_are_deviations(spec: CaseSpec) -> Iterator[str]:
    tables = {"security": spec.security} | {f"losses[{i}]": x for i, x in enumerate(spec.losses)}
    for (place, table), key in product(tables.items(), _FREQUENCY_LIMITS):
        limit_hz = getattr(table, key, None) or 0
        if _LIKE_A_FREQUENCY_HZ[0] <= limit_hz <= _LIKE_A_FREQUENCY_HZ[1]:
            fall_hz = abs(spec.nominal_hz - limit_hz)
            meant = f"; {fall_hz:.6g} is meant" if 0 < fall_hz <= spec.collapse_hz else ""
            yield (
                f"{place}.{key} is {limit_hz:g}, which is a frequency. Give the deviation from "
                f"{spec.nominal_hz} Hz{meant}"
            )


def _names_differ(spec: CaseSpec) -> Iterator[str]:
    yield from repeated_names("regions", (region.name for region in spec.regions))
    yield from repeated_names("units, renewables and storage", (r.name for r in spec.resources))
    yield from repeated_names("ties", (tie.name for tie in spec.ties))


def _references_exist(spec: CaseSpec) -> Iterator[str]:
    regions = [region.name for region in spec.regions]
    yield from unknown_name("contingency.region", spec.design_loss.region, regions)
    yield from unknown_name("contingency.unit", spec.design_loss.unit, (u.name for u in spec.fleet))
    for name in spec.uncertainty.mapping:
        yield from unknown_name("a key of uncertainty.mapping", name, regions)
    for index, tie in enumerate(spec.ties):
        yield from unknown_name(f"ties[{index}].from", tie.start, regions)
        yield from unknown_name(f"ties[{index}].to", tie.end, regions)
    for key in RESOURCE_LISTS:
        for index, resource in enumerate(getattr(spec, key)):
            yield from unknown_name(f"{key}[{index}].region", resource.region, regions)
            yield from unknown_name(f"{key}[{index}].response", resource.response, spec.responses)
            yield from unknown_name(f"{key}[{index}].windings", resource.windings, spec.windings)


def _ties_join_two_regions(spec: CaseSpec) -> Iterator[str]:
    for index, tie in enumerate(spec.ties):
        if tie.start == tie.end:
            yield f"ties[{index}] joins '{tie.start}' to itself. Name two different regions"


def _unit_ranges_are_ordered(spec: CaseSpec) -> Iterator[str]:
    for index, unit in enumerate(spec.units):
        if unit.min_output_mw > unit.max_output_mw:
            yield (
                f"units[{index}].min_output_mw is {unit.min_output_mw:g}, "
                f"above max_output_mw ({unit.max_output_mw:g})"
            )


def _cost_curves_are_convex(spec: CaseSpec) -> Iterator[str]:
    for index, unit in enumerate(spec.units):
        key = f"units[{index}].cost_curve"
        if not unit.cost_curve:
            if unit.incremental_cost_per_mwh is None and unit.max_output_mw:
                yield f"{key} is missing. Give it, or incremental_cost_per_mwh"
            continue
        if (unit.incremental_cost_per_mwh, unit.no_load_cost_per_h) != (None, None):
            yield f"{key} stands beside an incremental or no-load cost. Give one of the two forms"
        output_mw, cost = np.array(unit.cost_curve).T
        if np.any(np.diff(output_mw) <= 0):
            yield f"{key} must list its points by rising MW"
            continue
        if output_mw[0] > unit.min_output_mw or output_mw[-1] < unit.max_output_mw:
            yield (
                f"{key} spans {output_mw[0]:g} to {output_mw[-1]:g} MW, but must cover the "
                f"unit's range of {unit.min_output_mw:g} to {unit.max_output_mw:g} MW"
            )
        slopes = np.diff(cost) / np.diff(output_mw)
        if np.any(np.diff(slopes) < -_SLOPE_TOLERANCE * np.abs(slopes[1:])):
            listed = ", ".join(f"{slope:g}" for slope in slopes)
            yield f"{key} is not convex: its slopes ({listed} per MWh) must not fall"


def _initial_states_are_possible(spec: CaseSpec) -> Iterator[str]:
    for index, unit in enumerate(spec.units):
        key, output_mw = f"units[{index}]", unit.initial_output_mw
        if unit.initially_on is None:
            if unit.initial_state_h is not None or output_mw is not None:
                yield f"{key} describes its state before the day, so it needs initially_on too"
            continue
        low, high = (unit.min_output_mw, unit.max_output_mw) if unit.initially_on else (0, 0)
        if output_mw is not None and not low <= output_mw <= high:
            yield (
                f"{key}.initial_output_mw is {output_mw:g}, outside the {low:g} to {high:g} MW "
                f"of a unit that is {'on' if unit.initially_on else 'off'}"
            )
        resting = unit.initial_state_h is not None and unit.initial_state_h < unit.min_down_h
        if unit.must_run and not unit.initially_on and resting:
            yield f"{key} must run, but starts the day within its min_down_h"


def _storage_starts_within_its_range(spec: CaseSpec) -> Iterator[str]:
    for index, store in enumerate(spec.storage):
        for key in ("initial_energy_mwh", "final_energy_mwh"):
            energy_mwh = getattr(store, key)
            if (
                energy_mwh is not None
                and not store.min_energy_mwh <= energy_mwh <= store.energy_mwh
            ):
                yield (
                    f"storage[{index}].{key} is {energy_mwh:g}, outside min_energy_mwh to "
                    f"energy_mwh ({store.min_energy_mwh:g} to {store.energy_mwh:g})"
                )


def _regions_can_have_inertia(spec: CaseSpec) -> Iterator[str]:
    with_inertia = {
        resource.region
        for resource in spec.resources
        if resource.inertia_s > 0 and resource.name != spec.design_loss.unit
    }
    for index, region in enumerate(spec.regions):
        if region.name not in with_inertia:
            yield (
                f"regions[{index}] has no inertia_s above 0 after the "
                "contingency, so no frequency of its own. Give it inertia, or merge it with another"
            )


def _window_fits_the_transient(spec: CaseSpec) -> Iterator[str]:
    security = spec.security
    if security.rocof_window_s > security.duration_s:
        yield (
            f"security.rocof_window_s is {security.rocof_window_s:g}, "
            f"above security.duration_s ({security.duration_s:g})"
        )


def _colder_starts_cost_more(spec: CaseSpec) -> Iterator[str]:
    for index, unit in enumerate(spec.units):
        hours, costs = np.diff([(0, unit.start_cost), *unit.colder_starts], axis=0).T
        if (hours <= 0).any() or (costs < 0).any():
            yield f"units[{index}].colder_starts must rise in hours, and in cost from start_cost"


def _contingency_is_where_its_unit_is(spec: CaseSpec) -> Iterator[str]:
    region = spec.design_loss.region
    for unit in spec.fleet:
        if unit.name == spec.design_loss.unit and unit.region != region:
            yield (
                f"contingency.region is '{region}', but its unit {unit.name} is in '{unit.region}'"
            )
        if unit.name == spec.design_loss.unit and unit.trip_fraction < 1:
            yield (
                f"contingency.unit loses all of {unit.name}, which has a trip_fraction. List it "
                "under [[losses]], or set security.losses=n-1"
            )


def _start_is_within_the_limits(spec: CaseSpec) -> Iterator[str]:
    security = spec.security
    limit_hz = min(security.nadir_limit_hz, security.zenith_limit_hz or np.inf, spec.collapse_hz)
    if security.prefault_hz >= limit_hz:
        yield (
            f"security.prefault_hz is {security.prefault_hz:g}, so events would start beyond the "
            f"limit of {limit_hz:g} Hz. Give a smaller deviation from {spec.nominal_hz} Hz"
        )
    for index, relay in enumerate(spec.embedded):
        threshold_hz = relay.below_hz or (security.zenith_limit_hz and relay.above_hz) or np.inf
        if threshold_hz < security.prefault_hz:
            yield (
                f"embedded[{index}] trips at {threshold_hz:g} Hz off nominal, before an event from "
                f"security.prefault_hz ({security.prefault_hz:g}) would start. Lower that"
            )


def _losses_are_known(spec: CaseSpec) -> Iterator[str]:
    if not (spec.contingency or spec.losses or spec.security.losses == "n-1"):
        yield "contingency is missing. Give it, or [[losses]], or set security.losses=n-1"
    resources, ties = [r.name for r in spec.resources], [tie.name for tie in spec.ties]
    names = [loss.name for loss in spec.losses]
    yield from repeated_names("losses", [DESIGN_LOSS, NO_LOSS, *names, *spec.single_trips])
    for index, loss in enumerate(spec.losses):
        key = f"losses[{index}]"
        yield from unknown_name(f"{key}.region", loss.region, (r.name for r in spec.regions))
        for name in loss.trips:
            yield from unknown_name(f"an entry of {key}.trips", name, resources + ties)
            if name in resources and name in ties:
                yield f"{key}.trips has '{name}', which is a resource and a tie. Rename one"
        if loss.zenith_limit_hz and not spec.security.zenith_limit_hz:
            yield f"{key}.zenith_limit_hz needs security.zenith_limit_hz too"
        if (loss.size_mw or 0) < 0 and not (loss.trips or spec.security.zenith_limit_hz):
            yield f"{key} loses demand, which only security.zenith_limit_hz would judge. Set it"
    for name in sorted({*spec.single_trips} & {*resources} & {*ties}):
        yield f"n-1 trips '{name}', which is a resource and a tie. Rename one"


def _rules_are_known(spec: CaseSpec) -> Iterator[str]:
    yield from repeated_names("rules", (rule.name for rule in spec.rules))
    regions, homes = [r.name for r in spec.regions], {u.name: u.region for u in spec.units}
    for index, rule in enumerate(spec.rules):
        yield from rule.problems(f"rules[{index}]", regions, homes)


def _moving_is_no_gain(spec: CaseSpec) -> Iterator[str]:
    """Or a repair would move a resource up and down at once."""
    own = {unit.name: unit.least_cost_per_mwh for unit in spec.fleet}
    own |= {plant.name: plant.cost_per_mwh for plant in spec.renewables}
    for kind in RESOURCE_LISTS:
        for index, it in enumerate(getattr(spec, kind)):
            stated = it.up_price_per_mwh
            up = max(own.get(it.name, 0), 0) if stated is None else stated
            if up + it.down_price_per_mwh < 0:
                yield (
                    f"{kind}[{index}].down_price_per_mwh is {it.down_price_per_mwh:g}, but moving "
                    f"up costs only {up:g}. It can't pay back more: give a higher up_price_per_mwh"
                )


def _interconnectors_can_carry(spec: CaseSpec) -> Iterator[str]:
    for index, link in enumerate(spec.interconnectors):
        key = f"interconnectors[{index}]"
        if not (link.import_limit_mw or link.export_limit_mw):
            yield f"{key} can neither import nor export. Give it a limit above 0"
        if link.export_price_per_mwh is not None and link.export_price_per_mwh > link.price_per_mwh:
            yield f"{key}.export_price_per_mwh is above price_per_mwh ({link.price_per_mwh:g})"
        if link.inertia_s:
            yield f"{key}.inertia_s is {link.inertia_s:g}, but a DC link passes no inertia on"
        if link.name == spec.design_loss.unit and link.export_limit_mw:
            yield f"contingency.unit is {link.name}, which can export. List it under [[losses]]"


def _products_can_be_held(spec: CaseSpec) -> Iterator[str]:
    for kind in RESOURCE_LISTS:
        for index, resource in enumerate(getattr(spec, kind)):
            key, names = f"{kind}[{index}]", [offer.response for offer in resource.offers]
            for name in names:
                yield from unknown_name(f"a response in {key}.offers", name, spec.responses)
            yield from repeated_names(f"{key}.offers", [resource.response or "", *names])
            own = spec.responses.get(resource.response or "")
            if names and not resource.response:
                yield f"{key}.offers are further products. Make the first its `response`"
            elif names and kind == "units" and own and spec.follows_droop(own):
                yield f"{key}.offers can't stand beside a fixed droop, which takes all its room"
    for index, demand in enumerate(spec.demand_response):
        if demand.always_held and (demand.offers or demand.available_column):
            yield f"demand_response[{index}] is always_held, so it takes no offers and no column"
        if demand.inertia_s:
            yield f"demand_response[{index}].inertia_s counts as its region's load_inertia_s only"


def _machines_are_fully_stated(spec: CaseSpec) -> Iterator[str]:
    for index, unit in enumerate(spec.units):
        if not (unit.max_output_mw or (unit.rating_mva and unit.inertia_s)):
            yield (
                f"units[{index}].max_output_mw is 0. Give more; or for a synchronous condenser, "
                "its rating_mva and inertia_s"
            )
    for index, store in enumerate(spec.storage):
        for key in ("min_output_mw", "min_pumping_mw"):
            if getattr(store, key) and not store.synchronous:
                yield f"storage[{index}].{key} is of pumped hydro. Set synchronous = true"
            elif (getattr(store, key) or 0) > store.power_mw:
                yield f"storage[{index}].{key} is above power_mw ({store.power_mw:g})"
        if store.synchronous and not (store.min_output_mw and store.min_pumping_mw != 0):
            yield f"storage[{index}] is synchronous, so it needs a least output and pumping above 0"


def _relays_can_act(spec: CaseSpec) -> Iterator[str]:
    yield from repeated_names("embedded", (relay.name for relay in spec.embedded))
    thresholds = {
        f"responses.{name}.trigger_hz": r.trigger_hz for name, r in spec.responses.items()
    }
    for index, relay in enumerate(spec.embedded):
        key = f"embedded[{index}]"
        yield from unknown_name(f"{key}.region", relay.region, (r.name for r in spec.regions))
        thresholds |= {f"{key}.below_hz": relay.below_hz, f"{key}.above_hz": relay.above_hz}
        if relay.rocof_hz_per_s and not spec.security.rocof_window_s:
            yield f"{key}.rocof_hz_per_s is measured over security.rocof_window_s, which is 0"
    thresholds |= {
        f"responses.{n}.curve": r.curve[-1][0] for n, r in spec.responses.items() if r.curve
    }
    for key, hz in thresholds.items():
        if (hz or 0) >= _LIKE_A_FREQUENCY_HZ[0]:
            yield f"{key} has {hz:g}, a frequency. Give the deviation from {spec.nominal_hz} Hz"


def _ties_have_coefficients(spec: CaseSpec) -> Iterator[str]:
    if spec.physics.ties == "power-flow" and spec.network is None:
        yield "physics.ties is power-flow, which needs a [network] table in the case"
    remedy = "set physics.ties=network" if spec.network else "give the case a [network]"
    for index, tie in enumerate(spec.ties):
        if tie.synchronizing_mw_per_rad is None and not spec.uses_network:
            yield f"ties[{index}].synchronizing_mw_per_rad is missing. State it, or {remedy}"


def _reactances_fall_with_speed(spec: CaseSpec) -> Iterator[str]:
    for name, given in spec.windings.items():
        transients = {r.transient_reactance_pu for r in spec.resources if r.windings == name}
        axes = [("direct", given.d_reactance_pu, transient) for transient in sorted(transients)]
        for axis, steady, transient in [
            *axes,
            ("quadrature", given.q_reactance_pu, given.q_transient_pu),
        ]:
            if not given.subtransient_reactance_pu <= transient <= steady:
                yield (
                    f"windings.{name}: on the {axis} axis the reactance must fall from synchronous "
                    f"({steady:g}) through transient ({transient:g}) to subtransient "
                    f"({given.subtransient_reactance_pu:g})"
                )


def _ties_pull_regions_together(spec: CaseSpec) -> Iterator[str]:
    """A reduced network can have a negative coefficient, but never a net push apart."""
    names = np.array([region.name for region in spec.regions])
    stiffness = np.zeros((len(names), len(names)))
    for tie in spec.ties:
        ends = 1.0 * (names == tie.start) - (names == tie.end)
        stiffness += (tie.synchronizing_mw_per_rad or 0) * np.outer(ends, ends)
    if not holds_together(stiffness):
        yield (
            "ties: their negative synchronizing_mw_per_rad outweigh the positive, which is unstable"
        )


def _day_ends_after_it_starts(spec: CaseSpec) -> Iterator[str]:
    if spec.day and spec.day.end and spec.day.end <= spec.day.start:
        yield f"day.end is {spec.day.end.isoformat()}, not after day.start"
