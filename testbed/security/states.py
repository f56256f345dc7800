"""A table of states as one batch of events, judged by the one security rule.

    options, of_the_case = state_options(settings)        # readers.case.states
    case = load_fleetless("gb", of_the_case)              # readers.case.fleetless
    states = read_states(frame_or_path, case, options, also=["measured_nadir_hz"])
    outcome = judge_states(case, states)
    outcome.values[NADIR], outcome.severity(Limits.of(case.spec))  # each [row, region]

`load_fleetless(case, {"regions.0.damping_fraction_per_hz": 0.03})` gives a changed case, for which
the same states serve, and `case.document()` is what its file would say. A `demand_response` that
is `always_held` is an unlisted response. `state_events` gives the batch itself, as for a trace.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from testbed.case.base import LARGEST
from testbed.case.states import FleetlessCase, Holding, States
from testbed.dynamics.batch import EventBatch, Structure, no_columns
from testbed.dynamics.inertia import floor_by_load_mws, simulated_inertia
from testbed.dynamics.system import embedded_relays
from testbed.dynamics.valves import batch_limits
from testbed.security.limits import Limits
from testbed.security.violations import Outcome


def judge_states(case: FleetlessCase, states: States) -> Outcome:
    return Outcome.simulate(state_events(case, states), Limits.of(case.spec))


def state_events(case: FleetlessCase, states: States) -> EventBatch:
    """One event for each row. As in a run, what is held sets a product's gain and its limit.

    The responders are the holdings, the downward parts of those that have their own, and then the
    unlisted responses.
    """
    spec, security = case.spec, case.spec.security
    structure, is_split = _structure(case, states.holdings), _is_split(states.holdings)
    unlisted_mw = np.tile([it.max_reserve_mw for it in spec.demand_response], (len(states), 1))
    own_down_mw = states.down_mw[:, is_split]
    up_mw = np.hstack([states.up_mw, 0 * own_down_mw, unlisted_mw])
    down_mw = np.hstack([states.up_mw * ~is_split, own_down_mw, unlisted_mw])
    held_mw = np.maximum(up_mw, down_mw)
    shapes = [case.shapes[it.response] for it in _responders(case, states.holdings)]
    limits: dict[str, Any] = {}
    if structure.is_limited:
        ramp_s = np.array([it.ramp_s for it in shapes])
        rates = np.where(ramp_s > 0, held_mw / np.where(ramp_s, ramp_s, 1), LARGEST)
        limits = batch_limits(rates, rates)
    energy_mws, has_no_inertia = simulated_inertia(
        states.inertia_mws + states.load_mw * [it.load_inertia_s for it in spec.regions],
        floor_by_load_mws(np.maximum(states.load_mw, np.abs(states.loss_mw))),
        structure.island,
        as_it_is=True,
    )
    if has_no_inertia.size:  # an island without load or loss has no frequency to keep
        has_no_inertia &= (states.load_mw != 0) | (states.loss_mw != 0)
    initial_hz, from_above_mw = states.initial_hz, no_columns()
    if security.prefault_hz and not initial_hz.size:
        initial_hz = np.full((len(states), 1), -security.prefault_hz)
        if security.zenith_limit_hz:
            from_above_mw = np.zeros_like(states.loss_mw)
        else:  # no rise is judged, but a surplus should show its zenith
            initial_hz[states.loss_mw.sum(axis=1) < 0] *= -1
    return EventBatch(
        structure,
        kinetic_energy_mws=energy_mws,
        damping_mw_per_hz=states.load_mw * [it.damping_fraction_per_hz for it in spec.regions],
        disturbance_mw=states.loss_mw * security.step_factor,
        gain_mw_per_hz=held_mw / [it.activation_hz for it in shapes],
        up_mw=up_mw,
        down_mw=down_mw,
        switch_mw=states.embedded_mw * security.step_factor,
        tie_damping_mw_per_hz=np.tile(case.stated_damping_mw_per_hz, (len(states), 1)),
        initial_hz=initial_hz,
        from_above_mw=from_above_mw,
        has_no_inertia=has_no_inertia,
        **limits,
    )


def _is_split(holdings: tuple[Holding, ...]) -> np.ndarray:
    return np.array([it.has_own_down for it in holdings], bool)


def _responders(case: FleetlessCase, holdings: tuple[Holding, ...]) -> list[Holding]:
    names, unlisted = case.region_names, case.spec.demand_response
    return [
        *holdings,
        *(it for it in holdings if it.has_own_down),
        *(Holding(names.index(it.region), it.response) for it in unlisted),
    ]


@lru_cache(maxsize=16)
def _structure(case: FleetlessCase, holdings: tuple[Holding, ...]) -> Structure:
    """One for all batches of a search, which then share what is worked out from it."""
    spec, responders = case.spec, _responders(case, holdings)
    return Structure(
        nominal_hz=spec.nominal_hz,
        duration_s=spec.security.duration_s,
        rocof_window_s=spec.security.rocof_window_s,
        regions=len(spec.regions),
        tie_ends=case.tie_ends,
        synchronizing_mw_per_rad=np.array([it.synchronizing_mw_per_rad for it in spec.ties], float),
        responder_region=np.array([it.region for it in responders], int),
        shapes=tuple(case.shapes[it.response] for it in responders),
        switches=embedded_relays(spec),
        line_ties=(),
        rising=spec.security.zenith_limit_hz is not None,
    )
