"""Run batches of events through the compiled kernel, on every core."""

import math
from dataclasses import replace
from itertools import pairwise, starmap

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.cores import cores, in_threads
from testbed.dynamics import stepping
from testbed.dynamics.batch import (
    ACCURACY_HZ,
    AT_REST_HZ_PER_S,
    EventBatch,
    Indicators,
    Structure,
    Switch,
    Traces,
    no_columns,
)
from testbed.dynamics.kernel import compiling
from testbed.dynamics.kernel.integration import CENTRAL, REGIONAL
from testbed.dynamics.kernel.layout import layout_of
from testbed.dynamics.kernel.swings import GROWING, LASTING
from testbed.exceptions import InputError

_NEAR_ROCOF = 0.9
_RUNAWAY_HZ = 1e9  # no steady drift gets so far
_FINER_FOR_A_TRACE = 2  # every point of it counts, not its extremes alone
_LEAST_EVENTS_PER_THREAD = 128  # fewer take less time than starting a thread
_MOST_EVENTS_PER_PART = 4096  # keeps a part's inputs in the cache


def simulate(batch: EventBatch) -> Indicators:
    """Find every event's indicators. No result depends on what else is in the batch."""
    batch = batch.with_blocks_as_switches()
    switches = batch.structure.switches
    if not switches or any(switch.is_timed for switch in switches):
        return _simulate(batch)
    # Relays may need a short step, which events that never reach a threshold are spared.
    plain = batch.structure.without_relays
    if stepping.longest_step_s(plain) < 2 * stepping.longest_step_s(batch.structure):
        return _simulate(batch)
    bare = replace(batch, structure=plain, switch_mw=no_columns())
    found, steepest = _simulate(bare), None
    if any(switch.rocof_hz_per_s for switch in switches):
        steepest = _steepest_hz_per_s(bare, found)
    armed = np.broadcast_to(batch.switch_mw, (len(batch), len(switches))).T != 0
    near, start_hz = np.zeros(len(batch), bool), batch.start_hz[:, 0]
    for switch, own in zip(switches, armed, strict=True):
        waiting = own & ~switch.is_passed_at(start_hz)
        near |= waiting & _comes_near(switch, found, steepest)
        found.switching[waiting & switch.is_passed_at(found.settled_hz[:, switch.region])] = True
    found.nadir_reached[found.switching] = False
    if len(reaching := np.flatnonzero(near)):
        overwrite(found, reaching, _simulate(batch.subset(reaching)))
    return found


def _steepest_hz_per_s(batch: EventBatch, found: Indicators) -> Floats:
    """Either way. A relay's window also reaches back to before the event, as no logged one does."""
    window_s = batch.structure.rocof_window_s
    first = _simulate(replace(batch, structure=replace(batch.structure, duration_s=window_s)))
    early = np.maximum(batch.start_hz - first.nadir_hz, first.zenith_hz - batch.start_hz) / window_s
    return np.maximum.reduce([early, -found.rocof_hz_per_s, found.rising_rocof_hz_per_s])


def _comes_near(switch: Switch, found: Indicators, steepest: Floats | None) -> Bools:
    z = switch.region
    if switch.rocof_hz_per_s and steepest is not None:
        return steepest[:, z] > _NEAR_ROCOF * switch.rocof_hz_per_s
    if switch.below_hz:
        return found.nadir_hz[:, z] < ACCURACY_HZ - switch.below_hz
    return found.zenith_hz[:, z] > switch.above_hz - ACCURACY_HZ


def overwrite(found: Indicators, events: Ints, better: Indicators) -> None:
    for name, values in vars(better).items():
        getattr(found, name)[events] = values


def _simulate(batch: EventBatch) -> Indicators:
    structure = batch.structure

    def run(part: slice) -> Floats:
        return _integrate_accurately(structure, batch.matrix(part))[0]

    found = np.concatenate(list(in_threads(run, _parts(len(batch)))), axis=1)
    regional, centre, peak_flow_mw = _named(structure, found)
    nadir_hz, time_s, settled_hz = (regional[name] for name in ("nadir", "nadir_time", "settled"))
    end_s = np.float32(structure.duration_s * (1 - 1e-6))
    unsettled = np.abs(settled_hz - nadir_hz) > ACCURACY_HZ
    unsettled |= (time_s >= end_s) & (centre["end_slope"][:, None] < -AT_REST_HZ_PER_S)
    coi_hz, falling = centre["nadir"], centre["nadir_time"] >= end_s
    falling[falling] = (np.abs(settled_hz[falling] - coi_hz[falling, None]) > ACCURACY_HZ).any(1)
    switching = regional["switching"].max(axis=1, keepdims=True) > 0
    return Indicators(
        nadir_hz=nadir_hz,
        zenith_hz=regional["zenith"],
        rocof_hz_per_s=regional["rocof"],
        rising_rocof_hz_per_s=0 - regional["mirrored_rocof"],
        nadir_time_s=time_s,
        settled_hz=settled_hz,
        shed_mw=regional["shed"],
        triggered_mw=regional["triggered"],
        nadir_response_mw=regional["nadir_response"],
        nadir_export_mw=regional["nadir_export"],
        nadir_reached=~(switching | unsettled & ((time_s >= end_s) | (settled_hz < nadir_hz))),
        switching=switching[:, 0],
        end_slope_hz_per_s=regional["end_slope"],
        swing_lasting=regional["trend"] >= LASTING,
        swing_growing=regional["trend"] == GROWING,
        peak_flow_mw=peak_flow_mw,
        coi_falling=falling,
        coi_nadir_hz=coi_hz,
        coi_rocof_hz_per_s=centre["rocof"],
    )


def _integrate_accurately(structure: Structure, given: Floats) -> tuple[Floats, Ints]:
    """Take shorter steps again where an event rings more than expected. Also give the fineness."""
    if not np.isfinite(given).all():  # the kernel's comparisons would pass a NaN over as harmless
        raise InputError(f"an event's {stepping.first_not_finite(structure, given)} is not finite")
    swings, idle = stepping.swings(structure, given), stepping.idle(structure, given)
    rows = len(REGIONAL) * structure.regions + len(CENTRAL) + len(structure.tie_ends)
    found, per_period = np.zeros((rows, given.shape[1]), np.float32), np.zeros(given.shape[1], int)
    regional, centre, _ = _named(structure, found)
    for again in (False, True):
        needed = (
            stepping.steps_per_period(structure, swings, centre["swing"])
            if again
            else stepping.first_steps_per_period(structure, given, swings)
        )
        coarse, per_period = needed > per_period, np.maximum(needed, per_period)
        for fineness in np.flatnonzero(np.bincount(needed[coarse])).tolist():
            chosen = np.flatnonzero(coarse & (needed == fineness))
            if len(chosen) == len(needed):
                found[:] = _integrate(structure, fineness, given, idle)
                continue
            own = _integrate(structure, fineness, given.take(chosen, 1), idle)
            for row, values in zip(found, own, strict=True):  # twice as quick as all at once
                row[chosen] = values
        if np.isnan(regional["trend"]).any() or regional["nadir"].min(initial=0) < -_RUNAWAY_HZ:
            raise InputError(
                "frequency runs away without bound. Check the ties' signs, and inertia"
            )
    return found, per_period


def _parts(events: int) -> list[slice]:
    threads = max(1, min(cores(), events // _LEAST_EVENTS_PER_THREAD))
    count = threads * math.ceil(max(events, 1) / (threads * _MOST_EVENTS_PER_PART))
    return list(starmap(slice, pairwise(np.linspace(0, events, count + 1, dtype=int).tolist())))


def trace(
    batch: EventBatch, time_s: Floats, finer: int = _FINER_FOR_A_TRACE, frequency_only: bool = False
) -> Traces:
    """Follow a few events in full, at the given times, in steps so much `finer` than `simulate`."""
    from scipy.interpolate import make_interp_spline

    blocks, batch = batch.structure.blocks, batch.with_blocks_as_switches()
    structure, given = batch.structure, batch.matrix(slice(None))
    ends = np.cumsum([structure.regions, len(structure.shapes), len(structure.tie_ends)])
    offset = stepping.has_offset(structure, given)
    signals, layout = [], layout_of(structure, offset=offset)._replace(traced=1)
    for event, fineness in enumerate(_integrate_accurately(structure, given)[1]):
        grid = stepping.time_grid(structure, finer * int(fineness))
        steps = compiling.run([layout], grid, given[:, [event]])[1]
        stepped_s = np.minimum(np.arange(grid.steps + 1) * grid.step_s, structure.duration_s)
        steps = steps[:, : ends[0]] if frequency_only else steps
        smooth, switched = np.split(steps, ends[-1:], axis=1)
        cubic = make_interp_spline(stepped_s, smooth, k=min(3, grid.steps))
        # A cubic would ring around a switch's jump.
        sharp = [np.interp(time_s, stepped_s, mw) for mw in switched.T]
        signals.append(np.column_stack([cubic(time_s), *sharp]))
    frequency_hz, response_mw, flow_mw, switched_mw = np.split(np.array(signals), ends, axis=2)
    if blocks and not frequency_only:
        both_ways_mw = switched_mw[..., -2 * len(blocks) :]
        response_mw[..., blocks] = -np.add(*np.split(both_ways_mw, 2, axis=2))
    frequency_hz = frequency_hz + batch.start_hz[:, None]
    return Traces(time_s, frequency_hz, response_mw, flow_mw, switched_mw)


def _integrate(structure: Structure, fineness: int, given: Floats, idle: frozenset[int]) -> Floats:
    grid, offset = stepping.time_grid(structure, fineness), stepping.has_offset(structure, given)
    layouts = list(dict.fromkeys(layout_of(structure, out, offset) for out in (idle, frozenset())))
    return compiling.run(layouts, grid, given)[0]


def _named(
    structure: Structure, found: Floats
) -> tuple[dict[str, Floats], dict[str, Floats], Floats]:
    """The kernel's rows: by region, each [event, region]; of the centre; and the peak flows."""
    ends = np.cumsum([len(REGIONAL) * structure.regions, len(CENTRAL)])
    regional, central, flows = np.split(found, ends)
    by_region = regional.reshape(len(REGIONAL), structure.regions, -1).swapaxes(1, 2)
    return (
        dict(zip(REGIONAL, by_region, strict=True)),
        dict(zip(CENTRAL, central, strict=True)),
        flows.T,
    )
