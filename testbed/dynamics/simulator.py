"""Run batches of events through the compiled kernel, on every core."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, starmap

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.cores import cores, in_threads
from testbed.dynamics import kernel, stepping
from testbed.dynamics.batch import ACCURACY_HZ, EventBatch, Indicators, Structure, Traces
from testbed.dynamics.lanes import LANES
from testbed.exceptions import InputError

_RUNAWAY_HZ = 1e9  # no steady drift gets so far
_CACHE_LINE_BYTES = 64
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
    found = _blank(structure, len(batch))

    def run(part: slice) -> None:
        _integrate_accurately(structure, batch.matrix(part), part.start, found)

    list(in_threads(run, _parts(len(batch))))
    nadir_hz, zenith_hz, rocof, time_s, settled_hz, shed_mw, *rest = found.regional
    response_mw, export_mw, mirrored_rocof, trend = rest
    coi_hz, _, coi_rocof, coi_time_s, _ = found.central
    end_s = np.float32(structure.duration_s * (1 - 1e-6))
    unsettled = np.abs(settled_hz - nadir_hz) > ACCURACY_HZ
    falling = coi_time_s >= end_s
    falling[falling] = (np.abs(settled_hz[falling] - coi_hz[falling, None]) > ACCURACY_HZ).any(1)
    return Indicators(
        nadir_hz=nadir_hz,
        zenith_hz=zenith_hz,
        rocof_hz_per_s=rocof,
        rising_rocof_hz_per_s=0 - mirrored_rocof,
        nadir_time_s=time_s,
        settled_hz=settled_hz,
        shed_mw=shed_mw,
        nadir_response_mw=response_mw,
        nadir_export_mw=export_mw,
        nadir_reached=~(unsettled & ((time_s >= end_s) | (settled_hz < nadir_hz))),
        swing_lasting=trend >= kernel.LASTING,
        swing_growing=trend == kernel.GROWING,
        peak_flow_mw=found.peak_flow_mw,
        coi_falling=falling,
        coi_nadir_hz=coi_hz,
        coi_rocof_hz_per_s=coi_rocof,
    )


def _integrate_accurately(
    structure: Structure, given: Floats, offset: int, found: kernel.Found
) -> Ints:
    """Take long steps, then shorter ones for the events that ring on. Give each one's fineness."""
    if not np.isfinite(given).all():  # the kernel's comparisons would pass a NaN over as harmless
        raise InputError(f"an event's {stepping.first_not_finite(structure, given)} is not finite")
    fastest = stepping.fastest_rad_per_s(structure, given)
    swing_hz = found.central[-1, offset : offset + len(fastest)]
    swing_hz[:] = per_period = np.zeros(len(fastest), int)
    for _ in range(2):
        needed = stepping.steps_per_period(structure, fastest, swing_hz)
        coarse, per_period = needed > per_period, needed
        for fineness in np.flatnonzero(np.bincount(needed[coarse])).tolist():
            events = np.flatnonzero(coarse & (needed == fineness))
            _integrate(structure, stepping.clock(structure, fineness), given, events, offset, found)
        own = found.regional[:, offset : offset + len(fastest)]
        if np.isnan(own[-1]).any() or own[0].min() < -_RUNAWAY_HZ:
            raise InputError(
                "frequency runs away without bound. Check the ties' signs, and inertia"
            )
    return per_period


def _parts(events: int) -> list[slice]:
    threads = max(1, min(cores(), events // _LEAST_EVENTS_PER_THREAD))
    count = threads * math.ceil(events / (threads * _MOST_EVENTS_PER_PART))
    return list(starmap(slice, pairwise(np.linspace(0, events, count + 1, dtype=int).tolist())))


def trace(batch: EventBatch, time_s: Floats) -> Traces:
    """Follow a few events in full, at the given times."""
    from scipy.interpolate import make_interp_spline

    structure, given = batch.structure, batch.matrix(slice(None))
    ends = np.cumsum([structure.regions, len(structure.shapes), len(structure.tie_ends)])
    signals, found = [], _blank(structure, len(batch))
    for event, fineness in enumerate(_integrate_accurately(structure, given, 0, found)):
        clock = stepping.clock(structure, _FINER_FOR_A_TRACE * int(fineness))
        found = found._replace(trace=_lanes((clock.steps + 1) * ends[-1]))
        _integrate(structure, clock, given, np.array([event]), 0, found)
        steps = found.trace[:, 0].reshape(clock.steps + 1, -1)
        stepped_s = np.minimum(np.arange(clock.steps + 1) * clock.step_s, structure.duration_s)
        signals.append(make_interp_spline(stepped_s, steps, k=min(3, clock.steps))(time_s))
    return Traces(time_s, *np.split(np.array(signals), ends[:-1], axis=2))


def _integrate(
    structure: Structure,
    clock: kernel.Clock,
    given: Floats,
    events: Ints,
    offset: int,
    found: kernel.Found,
) -> None:
    work = kernel.Work(
        regions=_lanes((structure.regions + 1) * kernel.REGION_ROWS),
        responders=_lanes(len(structure.shapes) * kernel.RESPONDER_ROWS),
        ties=_lanes(len(structure.tie_ends) * kernel.TIE_ROWS),
        switches=_lanes(len(structure.switches) * kernel.SWITCH_ROWS),
        past_hz=_lanes((structure.regions + 1) * (clock.window_steps + 1)),
        active=np.empty(len(structure.shapes), np.uint32),
        active_region=np.empty(len(structure.shapes) + 1, np.uint32),
    )
    kernel.integrate(_layout(structure), clock, work, given, events, offset, found)


def _blank(structure: Structure, events: int) -> kernel.Found:
    return kernel.Found(
        np.empty((kernel.REGION_ROWS - kernel.NADIR, events, structure.regions), np.float32),
        np.empty((kernel.SWING + 1 - kernel.NADIR, events), np.float32),
        np.empty((events, len(structure.tie_ends)), np.float32),
        np.empty((0, LANES), np.float32),
    )


def _lanes(rows: int) -> Floats:
    """An empty table of lanes that starts on a cache line."""
    spare = np.empty(rows * LANES + _CACHE_LINE_BYTES, dtype=np.float32)
    skip = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)


@lru_cache(maxsize=256)
def _layout(structure: Structure) -> kernel.Layout:
    def floats(values: object) -> Floats:
        return np.array(values, dtype=np.float32, order="C")

    def ints(values: object) -> Ints:
        return np.array(values, dtype=np.uint32, order="C")

    shapes, switches, lines = structure.shapes, structure.switches, structure.export_shares
    constants = [
        (
            1 / s.lag_s,
            s.reheat_s and 1 / s.reheat_s,
            s.reheat_s and s.lead_s / s.reheat_s,
            s.deadband_hz,
        )
        for s in shapes
    ]
    ends = np.argsort(structure.tie_ends.ravel(), kind="stable")
    return kernel.Layout(
        nominal_hz=float(structure.nominal_hz),
        rising=structure.rising,
        islands=int(structure.island.max()) + 1,
        island=ints(structure.island),
        tie_ends=ints(structure.tie_ends),
        end_region=ints([*structure.tie_ends.ravel()[ends], structure.regions]),
        end_tie=ints(ends // 2),
        end_sign=floats(1 - 2 * (ends % 2)),
        export_shares=floats([] if lines is None else lines).reshape(-1, structure.regions),
        carrying=ints([] if lines is None else np.flatnonzero(lines.any(axis=1))),
        responder_region=ints(structure.responder_region),
        constants=floats(constants).reshape(-1, 4),
        switch_region=ints([switch.region for switch in switches]),
        switch_below_hz=floats([-switch.below_hz for switch in switches]),
        switch_delay_s=floats([switch.delay_s for switch in switches]),
    )
