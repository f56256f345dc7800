"""Write a run file: batch by batch, and in one piece or not at all."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from testbed.case.script import Script
from testbed.dynamics.system import system_of
from testbed.netcdf.datasets import add_dataset
from testbed.netcdf.opening import LOCK, writing
from testbed.record import inputs
from testbed.record.dataset import day_dataset, log_dataset
from testbed.record.reading import RunFile
from testbed.record.schema import VARIABLES
from testbed.record.seals import seals_of
from testbed.record.setups import packed
from testbed.record.worst import WorstEvents
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.plain import joined, replay_plainly, setup_values
from testbed.replay.results import BatchResult
from testbed.replay.screening import MARKS
from testbed.replay.timeline import LogEntry, Timeline
from testbed.security.limits import Limits
from testbed.security.violations import Outcome, violation_counts

# A chunk is one slot of many days, because the analysis reads a slot at a time.
_DAYS_PER_CHUNK = 256, 4096  # those of the first batch, within these
_MOST_SLOTS_OF_A_DAY = 1440  # beyond this, a chunk that its days don't fill would waste too much
_CHUNK_CACHE_BYTES = 2**20
_LEAST_COMPRESSED = 1000  # values; for fewer, the index of the chunks outweighs the saving
_FAILED_AUDIT = "the screen failed its audit, so every loss was simulated on every day"


def write_schedule(out: Path, dispatched: DispatchedCase, timeline: Timeline) -> None:
    """A run file without sampled days."""
    system = system_of(dispatched.case)
    by_slot = joined(setup_values(system, timeline.setups(it)) for it in timeline.blocks)
    dataset = day_dataset(dispatched, timeline, by_slot)
    with writing(out) as file:
        add_dataset(file, dataset)
        _write_inputs(file, inputs.pack(dispatched) | _seals(dataset))


def write_run(
    out: Path,
    dispatched: DispatchedCase,
    days: SampledDays,
    batches: Iterable[BatchResult],
    script: Script | None = None,
    scratch_folder: Path | None = None,
) -> None:
    """Log batches of consecutive days as they come. Only one is held at a time."""
    case = dispatched.case
    worst = WorstEvents(system_of(case))
    violations = np.zeros((case.slots, len(case.region_names)), dtype=int)
    with writing(out, scratch_folder) as file:
        for result in batches:
            with LOCK:
                _append(file, result)
            values, timeline, count = result.values, result.timeline, result.samples.stop
            severities = Outcome.of(values.get).severity(Limits.of(case.spec))
            violations += violation_counts(severities)
            worst.consider(result, severities)
        by_slot = result.by_slot or replay_plainly(timeline).by_slot
        assert by_slot
        log = _violation_entries(violations, case.region_names, count)
        if "audit_failed" in values:
            failed = np.flatnonzero(values["audit_failed"][:, 0]).tolist()
            log += [LogEntry(slot, "screen", _FAILED_AUDIT) for slot in failed]
        parts = (
            day_dataset(dispatched, timeline, by_slot),
            log_dataset(dispatched, timeline, log),
            worst.dataset(timeline),
        )
        dataset = xr.merge(parts, combine_attrs="override")
        dataset.attrs |= {"seed": days.seed, "error_source": days.describe(dispatched)}
        add_dataset(file, dataset)
        replayed = {"days": days.model_dump_json().encode()} | _kept_setups(timeline)
        if script:
            replayed["script"] = script.model_dump_json(exclude_none=True).encode()
        _write_inputs(file, inputs.pack(dispatched) | replayed | _seals(dataset))


def write_summary(out: Path, run: RunFile, summary: bytes) -> None:
    """A run without its sampled days. It keeps their recipe, so they can be replayed."""
    dataset = run.by_slot()
    for variable in dataset.data_vars.values():
        if variable.dtype.kind in "if" and variable.size >= _LEAST_COMPRESSED:
            variable.encoding = {"compression": "zlib"}
    blobs = {name: data for name, data in run.blobs.items() if not name.endswith("setups")}
    with writing(out) as file:
        add_dataset(file, dataset)
        _write_inputs(file, blobs | {"summary": summary})


def _kept_setups(timeline: Timeline) -> dict[str, bytes]:
    if not timeline.kept:
        return {}
    slots = range(timeline.case.slots)
    blobs = {"setups": inputs.as_json([packed(timeline.setup(slot)) for slot in slots])}
    if not timeline.case.has_one_loss:
        blobs["loss_setups"] = inputs.as_json(
            [
                {loss: inputs.as_json(packed(it)).decode() for loss, it in by_loss.items()}
                for by_loss in map(timeline.by_loss, slots)
            ]
        )
    return blobs


def _seals(dataset: xr.Dataset) -> dict[str, bytes]:
    return {"seals": inputs.as_json(seals_of({**dataset.attrs, **dataset.data_vars}))}


def _violation_entries(violations: np.ndarray, regions: list[str], days: int) -> list[LogEntry]:
    return [
        LogEntry(
            slot,
            "violations",
            ", ".join(f"{r} on {n}" for r, n in zip(regions, counts, strict=True))
            + f" of {days} days",
        )
        for slot, counts in enumerate(violations)
        if counts.any()
    ]


def _append(file: netCDF4.Dataset, result: BatchResult) -> None:
    rows = slice(result.samples.start, result.samples.stop)
    arrays = {name: values for name, values in result.values.items() if values.size}
    if not rows.start:
        _create(file, "sample", np.array(result.samples), _chunk(result))
        for name, values in arrays.items():
            _create(file, name, values.swapaxes(0, 1), _chunk(result))
    file["sample"][rows] = np.array(result.samples)
    for name, values in arrays.items():
        # A chunk at a time spares HDF5 from picking values apart.
        size = file[name].chunking()[1]
        for first in range(0, len(values), size):
            file[name][rows, first : first + size] = values[first : first + size].swapaxes(0, 1)


def _chunk(first: BatchResult) -> tuple[int, int]:
    """Its days and its slots."""
    days, slots = len(first.samples), first.timeline.case.slots
    if first.by_slot or slots > _MOST_SLOTS_OF_A_DAY:  # the first is an exact replay's only day
        return days, int(np.clip(_DAYS_PER_CHUNK[1] // days, 1, slots))
    return int(np.clip(days, *_DAYS_PER_CHUNK)), 1


def _create(file: netCDF4.Dataset, name: str, values: np.ndarray, chunk: tuple[int, int]) -> None:
    schema = VARIABLES[name]
    for dim, size in zip(schema.dims, values.shape, strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, None if dim == "sample" else size)
    variable = file.createVariable(
        name,
        np.int8 if values.dtype == bool else values.dtype,
        schema.dims,
        chunksizes=(*chunk, *values.shape[2:])[: values.ndim],
        fletcher32=True,  # a damaged file must fail, not give another verdict
        fill_value=False,
        chunk_cache=_CHUNK_CACHE_BYTES,
    )
    variable.setncatts(schema.attrs)
    if flags := MARKS.get(name):
        masks = 1 << np.arange(len(flags), dtype=np.int8)
        variable.setncatts({"flag_masks": masks, "flag_meanings": " ".join(flags)})
    variable.set_auto_maskandscale(False)


def _write_inputs(file: netCDF4.Dataset, blobs: Mapping[str, bytes]) -> None:
    with LOCK:
        group = file.createGroup(inputs.GROUP)
        for name, data in blobs.items():
            group.createDimension(f"{name}_byte", len(data))
            variable = group.createVariable(
                name, np.uint8, f"{name}_byte", compression="zlib", fill_value=False
            )
            variable.setncatts({"units": "1", "long_name": inputs.MEANINGS[name]})
            variable[:] = np.frombuffer(data, dtype=np.uint8)
