"""Run batches of events through the compiled kernel, on every core."""

import math
from dataclasses import replace
from itertools import pairwise, starmap

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.cores import cores, in_threads
from testbed.dynamics import stepping
from testbed.dynamics.batch import ACCURACY_HZ, EventBatch, Indicators, Structure, Traces
from testbed.dynamics.kernel import compiling
from testbed.dynamics.kernel.integration import CENTRAL, REGIONAL
from testbed.dynamics.kernel.layout import layout_of
from testbed.dynamics.kernel.swings import GROWING, LASTING
from testbed.exceptions import InputError

_RUNAWAY_HZ = 1e9  # no steady drift gets so far
_FINER_FOR_A_TRACE = 2  # every point of it counts, not its extremes alone
_LEAST_EVENTS_PER_THREAD = 128  # fewer take less time than starting a thread
_MOST_EVENTS_PER_PART = 4096  # keeps a part's inputs in the cache


def simulate(batch: EventBatch) -> Indicators:
    """Find every event's indicators. No result depends on what else is in the batch."""
    switches = batch.structure.switches
    if not switches or not all(switch.below_hz for switch in switches):
        return _simulate(batch)
    # Relays need a short step, which events that never reach a threshold are spared.
    plain = replace(batch.structure, switches=())
    found = _simulate(replace(batch, structure=plain, switch_mw=np.zeros((1, 0))))
    near = [found.nadir_hz[:, switch.region] < ACCURACY_HZ - switch.below_hz for switch in switches]
    if len(reaching := np.flatnonzero(np.any(near, axis=0))):
        overwrite(found, reaching, _simulate(batch.subset(reaching)))
    return found


def overwrite(found: Indicators, events: Ints, better: Indicators) -> None:
    for name, values in vars(better).items():
        getattr(found, name)[events] = values


def _simulate(batch: EventBatch) -> Indicators:
    structure = batch.structure

    def run(part: slice) -> Floats:
        return _integrate_accurately(structure, batch.matrix(part))[0]

    found = np.concatenate(list(in_threads(run, _parts(len(batch)))), axis=1)
    regional, centre, flows = _named(structure, found)
    nadir_hz, time_s, settled_hz = (regional[name] for name in ("nadir", "nadir_time", "settled"))
    end_s = np.float32(structure.duration_s * (1 - 1e-6))
    unsettled = np.abs(settled_hz - nadir_hz) > ACCURACY_HZ
    coi_hz, falling = centre["nadir"], centre["nadir_time"] >= end_s
    falling[falling] = (np.abs(settled_hz[falling] - coi_hz[falling, None]) > ACCURACY_HZ).any(1)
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
        nadir_reached=~(unsettled & ((time_s >= end_s) | (settled_hz < nadir_hz))),
        swing_lasting=regional["trend"] >= LASTING,
        swing_growing=regional["trend"] == GROWING,
        peak_flow_mw=flows["peak"],
        coi_falling=falling,
        coi_nadir_hz=coi_hz,
        coi_rocof_hz_per_s=centre["rocof"],
    )


def _integrate_accurately(structure: Structure, given: Floats) -> tuple[Floats, Ints]:
    """Take long steps, then shorter ones for the events that ring on. Also give their fineness."""
    if not np.isfinite(given).all():  # the kernel's comparisons would pass a NaN over as harmless
        raise InputError(f"an event's {stepping.first_not_finite(structure, given)} is not finite")
    fastest, idle = stepping.fastest_rad_per_s(structure, given), stepping.idle(structure, given)
    rows = len(REGIONAL) * structure.regions + len(CENTRAL) + len(structure.tie_ends)
    found, per_period = np.zeros((rows, len(fastest)), np.float32), np.zeros(len(fastest), int)
    regional, centre, _ = _named(structure, found)
    for _ in range(2):
        needed = stepping.steps_per_period(structure, fastest, centre["swing"])
        coarse, per_period = needed > per_period, needed
        for fineness in np.flatnonzero(np.bincount(needed[coarse])).tolist():
            chosen = coarse & (needed == fineness)
            events = slice(None) if chosen.all() else np.flatnonzero(chosen)
            found[:, events] = _integrate(structure, fineness, given[:, events], idle)
        if np.isnan(regional["trend"]).any() or regional["nadir"].min(initial=0) < -_RUNAWAY_HZ:
            raise InputError(
                "frequency runs away without bound. Check the ties' signs, and inertia"
            )
    return found, per_period


def _parts(events: int) -> list[slice]:
    threads = max(1, min(cores(), events // _LEAST_EVENTS_PER_THREAD))
    count = threads * math.ceil(max(events, 1) / (threads * _MOST_EVENTS_PER_PART))
    return list(starmap(slice, pairwise(np.linspace(0, events, count + 1, dtype=int).tolist())))


def trace(batch: EventBatch, time_s: Floats) -> Traces:
    """Follow a few events in full, at the given times."""
    from scipy.interpolate import make_interp_spline

    structure, given = batch.structure, batch.matrix(slice(None))
    ends = np.cumsum([structure.regions, len(structure.shapes), len(structure.tie_ends)])
    signals, layout = [], layout_of(structure)._replace(traced=1)
    for event, fineness in enumerate(_integrate_accurately(structure, given)[1]):
        clock = stepping.clock(structure, _FINER_FOR_A_TRACE * int(fineness))
        steps = compiling.run(layout, clock, structure.export_shares, given[:, [event]])[1]
        stepped_s = np.minimum(np.arange(clock.steps + 1) * clock.step_s, structure.duration_s)
        signals.append(make_interp_spline(stepped_s, steps, k=min(3, clock.steps))(time_s))
    return Traces(time_s, *np.split(np.array(signals), ends[:-1], axis=2))


def _integrate(structure: Structure, fineness: int, given: Floats, idle: frozenset[int]) -> Floats:
    clock = stepping.clock(structure, fineness)
    return compiling.run(layout_of(structure, idle), clock, structure.export_shares, given)[0]


def _named(structure: Structure, found: Floats) -> tuple[dict[str, Floats], ...]:
    """The kernel's rows: by region, each [event, region]; of the centre; and the peak flows."""
    ends = np.cumsum([len(REGIONAL) * structure.regions, len(CENTRAL)])
    regional, central, flows = np.split(found, ends)
    by_region = regional.reshape(len(REGIONAL), structure.regions, -1).swapaxes(1, 2)
    return (
        dict(zip(REGIONAL, by_region, strict=True)),
        dict(zip(CENTRAL, central, strict=True)),
        {"peak": flows.T},
    )
