"""Simulated events to train on: any commitment and reserve that a dispatcher might choose."""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.model import Case
from testbed.dynamics.batch import no_columns
from testbed.dynamics.simulator import simulate
from testbed.dynamics.system import EventInputs, System, availability
from testbed.exceptions import InputError
from testbed.network.grid import even_point, grid_of
from testbed.network.linearisation import Linearisations
from testbed.security.losses import losses_of
from testbed.uncertainty.sampling import CaseErrors, sample_days
from testbed.uncertainty.streams import Purpose, bits

# Deeper events are plainly insecure, and would spend the network on what no decision needs.
_DEEPEST_PER_LIMIT = 2.5
_EVENTS_PER_ROUND = 50_000
_LEAST_KEPT_SHARE = 0.02
_ERROR_SCALES = (0.6, 1.5)
_MOVED_CONTINGENCY_SHARE = 0.2
_LOADINGS = 0.2, 1.0  # of a resource that trips
_POINTS_PER_SLOT, _TRIES_PER_POINT = 8, 16
_MERIT_ORDER_SHARE, _MERIT_BLUR = 0.75, 0.1
# Optimal schedules hold none or all of a reserve, so draws reach past both ends and are clipped.
_RESERVE_SHARES = (-0.2, 1.4)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Shapes are [event, region] unless stated."""

    inputs: Floats  # [event, input]
    damping_mw_per_hz: Floats
    disturbance_mw: Floats
    nadir_hz: Floats
    rocof_hz_per_s: Floats
    response_mw: Floats  # at the nadir
    export_mw: Floats  # at the nadir
    stationary: Bools  # the nadir is a turning point, so the frequency's derivative is zero there


class _DrawnLosses(NamedTuple):
    """One for each linearisation point."""

    size_mw: Floats
    fixed: Bools  # it is always of that size
    region: Ints
    resource: Ints  # at whose bus it falls; -1 for one that falls like the contingency


def build_training_set(system: System, errors: CaseErrors, seed: int) -> TrainingSet:
    case = system.case
    wanted, security = case.spec.surrogate.events, case.spec.security
    draw = np.random.Generator(bits(seed, Purpose.TRAINING).jumped())
    days = math.ceil(min(2 * wanted, _EVENTS_PER_ROUND) / case.slots)
    losses = _draw_losses(case, draw)
    linearisations = _draw_linearisations(case, losses, draw)
    rounds: list[list[np.ndarray]] = []
    while sum(len(arrays[0]) for arrays in rounds) < wanted:
        samples = range(len(rounds) * days, (len(rounds) + 1) * days)
        event_inputs = _draw_event_inputs(
            system, errors, linearisations, losses, seed, samples, draw
        )
        # It learns from nominal frequency, and from the inertia that it is shown.
        shown = replace(event_inputs, online_mws=event_inputs.kinetic_energy_mws)
        found = simulate(replace(system.events(shown), initial_hz=no_columns()))
        kept = found.nadir_hz.min(axis=1) > -_DEEPEST_PER_LIMIT * security.nadir_limit_hz
        if kept.mean() < _LEAST_KEPT_SHARE:
            raise InputError(
                f"{1 - kept.mean():.0%} of the training events fall more than {_DEEPEST_PER_LIMIT} "
                "times the nadir limit. Check the contingency, and that units have a response"
            )
        part = TrainingSet(
            inputs=event_inputs.matrix(),
            damping_mw_per_hz=event_inputs.damping_mw_per_hz,
            disturbance_mw=event_inputs.disturbance_mw,
            nadir_hz=found.nadir_hz,
            rocof_hz_per_s=found.rocof_hz_per_s,
            response_mw=found.nadir_response_mw,
            export_mw=found.nadir_export_mw,
            stationary=found.nadir_reached & (found.nadir_time_s > 0),
        )
        rounds.append([getattr(part, field.name)[kept] for field in fields(part)])
    return TrainingSet(*(np.concatenate(arrays)[:wanted] for arrays in zip(*rounds, strict=True)))


def _draw_event_inputs(
    system: System,
    errors: CaseErrors,
    linearisations: Linearisations,
    losses: _DrawnLosses,
    seed: int,
    samples: range,
    draw: np.random.Generator,
) -> EventInputs:
    case = system.case
    regions = len(case.region_names)
    slots = np.tile(np.arange(case.slots), len(samples))
    events = len(slots)
    days = sample_days(case, errors, seed, Purpose.TRAINING, samples)
    scale = draw.uniform(*_ERROR_SCALES, (events, 1))
    error_mw, step_mw = (
        mw.reshape(events, regions) * scale for mw in (days.error_mw, days.step_mw)
    )

    moved_mw = np.eye(regions)[draw.integers(regions, size=events)] * draw.uniform(
        0, 2, (events, 1)
    )
    moved = draw.random((events, 1)) < _MOVED_CONTINGENCY_SHARE
    sizes_mw = np.hstack([moved * moved_mw, ~moved]) * case.contingency_mw.sum()
    near = slots + case.slots * (np.arange(events) // case.slots % _POINTS_PER_SLOT)
    if not case.has_one_loss:
        lost_mw = losses.size_mw[near] * np.where(
            losses.fixed[near], 1, draw.uniform(*_LOADINGS, events)
        )
        sizes_mw[:] = 0
        sizes_mw[np.arange(events), -1 if case.reduced else losses.region[near]] = lost_mw
    sizes_mw[:, :-1] += step_mw

    online = _draw_commitment(case, events, draw)
    cap_mw = system.caps_mw(slots, online)
    held = np.clip(draw.uniform(*_RESERVE_SHARES, (events, len(system.pools) * system.ways)), 0, 1)
    room = np.clip(draw.uniform(*_RESERVE_SHARES, (events, len(case.spec.storage))), 0, 1)
    energy_mws = online @ system.unit_mws + room @ system.storage_mws
    support = system.support(
        slots, energy_mws, np.tile(cap_mw @ system.pooling, system.ways) * held
    )
    available = availability(case.region_forecast_mw[slots], error_mw)
    coupling = linearisations.coupling(near, system.forecast_mws(support))
    return system.event_inputs(support, coupling, available, sizes_mw)


def _draw_losses(case: Case, draw: np.random.Generator) -> _DrawnLosses:
    """Large ones most often, since they are the ones that bind."""
    if case.has_one_loss:
        return _DrawnLosses(np.zeros(0), np.zeros(0, bool), np.zeros(0, int), np.zeros(0, int))
    losses, count = losses_of(case), case.slots * _POINTS_PER_SLOT
    tripped_mw = losses.trips * case.size_mw
    by_region = losses.fixed_mw.mean(axis=0) + tripped_mw @ case.homes
    size_mw = by_region.sum(axis=1)
    chances = size_mw**2 + 1e-9
    drawn = draw.choice(len(losses), count, p=chances / chances.sum())
    fixed = losses.trips[drawn].sum(axis=1) == 0
    resource = np.where(fixed, -1, tripped_mw[drawn].argmax(axis=1))
    return _DrawnLosses(size_mw[drawn], fixed, np.abs(by_region[drawn]).argmax(axis=1), resource)


def _draw_linearisations(
    case: Case, losses: _DrawnLosses, draw: np.random.Generator
) -> Linearisations:
    """Reduce the network for a few commitments in each slot, each with enough to serve the load."""
    slots = np.tile(np.arange(case.slots), _POINTS_PER_SLOT)
    linearisations, most_mw = (
        Linearisations(case, slots),
        [unit.max_output_mw for unit in case.spec.fleet],
    )
    for index, slot in enumerate(slots.tolist() if case.reduced else []):
        tries = _draw_commitment(case, _TRIES_PER_POINT, draw)
        enough = tries @ most_mw >= case.load_mw[slot].sum() - case.forecast_mw[slot].sum()
        place = None
        if not case.has_one_loss:
            grid, resource = grid_of(case), losses.resource[index]
            own = np.arange(len(case.homes)) == resource
            place = grid.struck[losses.region[index]] if resource < 0 else own @ grid.sites
        linearisations.move(index, even_point(case, slot, 1.0 * tries[enough.argmax()]), place)
    return linearisations


def _draw_commitment(case: Case, events: int, draw: np.random.Generator) -> Bools:
    """Mostly near the merit order, as dispatchers choose; otherwise at random."""
    units = case.spec.fleet
    order = np.argsort([unit.mean_cost_per_mwh for unit in units], kind="stable")
    rank = np.argsort(order) / len(units)
    blurred = rank + draw.normal(0, _MERIT_BLUR, (events, len(units)))
    by_merit = draw.random((events, 1)) < _MERIT_ORDER_SHARE
    place = np.where(by_merit, blurred, draw.random((events, len(units))))
    reach = draw.uniform(np.where(by_merit, 0.15, -0.05), 1.1, (events, len(case.region_names)))
    return (place < reach @ case.membership(units).T) | [unit.must_run for unit in units]
