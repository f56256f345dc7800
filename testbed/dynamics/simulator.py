"""Run batches of events through the compiled kernel, on every core."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np
from scipy.interpolate import make_interp_spline

from testbed.arrays import Floats, Ints
from testbed.dynamics import kernel, stepping
from testbed.dynamics.batch import ACCURACY_HZ, EventBatch, Indicators, Structure, Traces
from testbed.dynamics.lanes import LANES

_CACHE_LINE_BYTES = 64
_LEAST_BLOCKS_PER_THREAD = 4  # fewer take less time than starting a thread
_FOUND_FIELDS = kernel.REGION_FIELDS - kernel.NADIR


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
    found = np.empty((len(batch), structure.regions + 1, _FOUND_FIELDS), dtype=np.float32)
    peak_flow_mw = np.empty((len(batch), len(structure.tie_ends)), dtype=np.float32)
    per_period = stepping.steps_per_period(batch)
    for fineness in np.unique(per_period):
        events = np.flatnonzero(per_period == fineness)
        indicators, peaks, _ = _integrate(batch, events, stepping.clock(structure, int(fineness)))
        found[events], peak_flow_mw[events] = indicators, peaks[:, :, 0]

    def regional(field: int) -> Floats:
        return found[:, :-1, field - kernel.NADIR]

    nadir_hz, settled_hz = regional(kernel.NADIR), regional(kernel.SETTLED)
    end_s = np.float32(structure.duration_s * (1 - 1e-6))
    lowest_at_the_end = found[:, :, kernel.NADIR_TIME - kernel.NADIR] >= end_s
    at_the_end, coi_hz = lowest_at_the_end[:, :-1], found[:, -1, :1]
    unsettled = np.abs(settled_hz - nadir_hz) > ACCURACY_HZ
    return Indicators(
        nadir_hz=nadir_hz,
        zenith_hz=regional(kernel.ZENITH),
        rocof_hz_per_s=regional(kernel.ROCOF),
        nadir_time_s=regional(kernel.NADIR_TIME),
        settled_hz=settled_hz,
        shed_mw=regional(kernel.SHED),
        nadir_response_mw=regional(kernel.NADIR_RESPONSE),
        nadir_export_mw=regional(kernel.NADIR_EXPORT),
        nadir_reached=~(unsettled & (at_the_end | (settled_hz < nadir_hz))),
        peak_flow_mw=peak_flow_mw,
        coi_falling=lowest_at_the_end[:, -1]
        & (np.abs(settled_hz - coi_hz) > ACCURACY_HZ).any(axis=1),
        coi_nadir_hz=found[:, -1, 0],
        coi_rocof_hz_per_s=found[:, -1, kernel.ROCOF - kernel.NADIR],
    )


def trace(batch: EventBatch, time_s: Floats) -> Traces:
    """Follow a few events in full, at the given times."""
    structure = batch.structure
    signals = []
    for event, fineness in enumerate(stepping.steps_per_period(batch)):
        clock = stepping.clock(structure, int(fineness))
        steps = _integrate(batch, np.array([event]), clock, traced=True)[2][0]
        stepped_s = np.minimum(np.arange(clock.steps + 1) * clock.step_s, structure.duration_s)
        signals.append(make_interp_spline(stepped_s, steps, k=min(3, clock.steps))(time_s))
    ends = [structure.regions, structure.regions + len(structure.shapes)]
    return Traces(time_s, *np.split(np.array(signals), ends, axis=2))


def _integrate(
    batch: EventBatch, events: Ints, clock: kernel.Clock, traced: bool = False
) -> list[Floats]:
    """Run the kernel on some events; give its three results with a leading event axis."""
    structure = batch.structure
    blocks = math.ceil(len(events) / LANES)
    padded = np.resize(events, blocks * LANES)
    energy_mws = batch.kinetic_energy_mws[padded]
    switch_mw = np.broadcast_to(batch.switch_mw, (len(batch), len(structure.switches)))
    given = (
        _pack(
            structure.nominal_hz / (2 * energy_mws),
            batch.damping_mw_per_hz[padded],
            batch.disturbance_mw[padded],
            energy_mws / energy_mws.sum(axis=1, keepdims=True),
        ),
        _pack(batch.gain_mw_per_hz[padded], batch.up_mw[padded], -batch.down_mw[padded]),
        _pack(2 * math.pi * batch.synchronizing_mw_per_rad[padded]),
        _pack(switch_mw[padded]),
    )
    ties = len(structure.tie_ends)
    signals = structure.regions + len(structure.shapes) + ties
    found = (
        _lanes(blocks, structure.regions + 1, _FOUND_FIELDS),
        _lanes(blocks, ties, 1),
        _lanes(blocks, (clock.steps + 1) * traced, signals),
    )
    layout = _layout(structure)

    def run(part: slice) -> None:
        work = _work(structure, clock)
        given_part = (given[0][part], given[1][part], given[2][part], given[3][part])
        found_part = (found[0][part], found[1][part], found[2][part])
        kernel.integrate(layout, clock, work, given_part, found_part)

    # Plain threads, since numba's own pool is safe neither across forks nor under other threads.
    cores = getattr(numba.config, "NUMBA_NUM_THREADS", 1)
    threads = max(1, min(cores, blocks // _LEAST_BLOCKS_PER_THREAD))
    own, *others = (
        slice(*ends) for ends in pairwise(np.linspace(0, blocks, threads + 1, dtype=int))
    )
    with ThreadPoolExecutor(threads) as pool:
        running = [pool.submit(run, part) for part in others]
        run(own)
        for future in running:
            future.result()
    return [
        np.moveaxis(array, -1, 1).reshape(len(padded), *array.shape[1:-1])[: len(events)]
        for array in found
    ]


def _lanes(*shape: int) -> Floats:
    """An empty array of lanes that starts on a cache line."""
    size = math.prod(shape) * LANES
    spare = np.empty(size + _CACHE_LINE_BYTES, dtype=np.float32)
    skip = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[skip : skip + size].reshape(*shape, LANES)


def _pack(*fields: Floats) -> Floats:
    """Turn [event, item] arrays into one [block, item, field, LANES] array."""
    events, items = fields[0].shape
    packed = _lanes(events // LANES, items, len(fields))
    for index, values in enumerate(fields):
        packed[:, :, index] = values.reshape(len(packed), LANES, items).transpose(0, 2, 1)
    return packed


def _work(structure: Structure, clock: kernel.Clock) -> kernel.Work:
    return kernel.Work(
        regions=_lanes(structure.regions + 1, kernel.REGION_FIELDS),
        responders=_lanes(len(structure.shapes), kernel.RESPONDER_FIELDS),
        ties=_lanes(len(structure.tie_ends), kernel.TIE_FIELDS),
        switches=_lanes(len(structure.switches), kernel.SWITCH_FIELDS),
        past_hz=_lanes(structure.regions + 1, clock.window_steps + 1),
    )


def _layout(structure: Structure) -> kernel.Layout:
    def floats(values: object) -> Floats:
        return np.array(values, dtype=np.float32)

    def ints(values: object) -> Ints:
        return np.array(values, dtype=np.uint32, order="C")

    shapes, switches = structure.shapes, structure.switches
    return kernel.Layout(
        nominal_hz=float(structure.nominal_hz),
        islands=int(structure.island.max()) + 1,
        island=ints(structure.island),
        tie_ends=ints(structure.tie_ends),
        responder_region=ints(structure.responder_region),
        per_lag=floats([1 / shape.lag_s for shape in shapes]),
        per_reheat=floats([shape.reheat_s and 1 / shape.reheat_s for shape in shapes]),
        prompt_share=floats([shape.reheat_s and shape.lead_s / shape.reheat_s for shape in shapes]),
        deadband_hz=floats([shape.deadband_hz for shape in shapes]),
        switch_region=ints([switch.region for switch in switches]),
        switch_below_hz=floats([-switch.below_hz for switch in switches]),
        switch_delay_s=floats([switch.delay_s for switch in switches]),
    )
