"""Read a run file, a slot at a time."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from testbed.arrays import Bools, Floats, Ints
from testbed.case.resources import KINDS
from testbed.dynamics.system import system_of
from testbed.exceptions import InputError, require_at_most
from testbed.files import PathLike
from testbed.netcdf.datasets import dataset_of
from testbed.netcdf.opening import LOCK, reading
from testbed.readers.tables.documents import validate
from testbed.record import inputs
from testbed.record.schema import FORMAT_VERSION
from testbed.record.seals import implied_seals, seal
from testbed.record.setups import StoredSetup
from testbed.replay.days import SampledDays
from testbed.replay.setup import SlotEvents, SlotSetup, slot_events
from testbed.replay.timeline import Timeline, as_scheduled
from testbed.security.limits import Limits
from testbed.security.losses import losses_of

_CHUNK_CACHE_BYTES = 2**20  # the library's default, for each variable, would grow with the run
_EVENTS_IN_A_BLOCK = 4096
_MOST_INPUTS_MB = 2000
_NOT_OF_THE_DAY = "sample", "entry", "worst", "trace_time", "pool"


class RunFile:
    def __init__(self, path: Path, file: netCDF4.Dataset) -> None:
        self.path, self._file = path, file
        with self._reading(), LOCK:
            self.attributes: dict[str, Any] = {key: file.getncattr(key) for key in file.ncattrs()}
            self._require_our_format()
            file.set_auto_mask(False)
            for variable in file.variables.values():
                if "sample" in variable.dimensions:
                    variable.set_var_chunk_cache(_CHUNK_CACHE_BYTES)
            self.samples = len(file.dimensions["sample"]) if "sample" in file.dimensions else 0
            stored = file[inputs.GROUP].variables
            size = sum(variable.size * variable.dtype.itemsize for variable in stored.values())
            require_at_most(path, size >> 20, _MOST_INPUTS_MB, "MB of inputs")
            self.blobs = {name: variable[:].tobytes() for name, variable in stored.items()}
        with self._reading():
            self.dispatched = inputs.unpack(self.blobs, path)
        self.case, self.is_what_if = self.dispatched.case, "script" in self.blobs
        self.is_summary, self.replayed = "summary" in self.blobs, self.samples
        if self.is_summary:  # it keeps none of the days that were replayed
            with self._reading():
                self.replayed = int(json.loads(self.blobs["summary"])["verdict"]["samples"])
        self.system, self.limits = system_of(self.case), Limits.of(self.case.spec)
        self.losses = losses_of(self.case)
        self._refuse_edits()

    def _require_our_format(self) -> None:
        version = self.attributes.get("format_version")
        if version is None or inputs.GROUP not in self._file.groups:
            raise InputError(
                f"{self.path} is NetCDF, but not a complete file from `run` or `dispatch`"
            )
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format_version {version}, but this release reads "
                f"{FORMAT_VERSION}. Upgrade nadir-testbed"
            )

    def _refuse_edits(self) -> None:
        with self._reading():
            seals = implied_seals(self.dispatched, self.is_what_if)
            seals |= json.loads(self.blobs.get("seals", "{}"))
            found = {name: self.read(name) for name in seals if self.has(name)} | self.attributes
        if edited := [
            name for name in seals if name not in found or seal(found[name]) != seals[name]
        ]:
            raise InputError(
                f"{self.path} was edited: {', '.join(edited)} changed after it was written. The "
                "edit would have no effect, so restore the file. To try a change, use --set or a "
                "what-if script"
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (
            RuntimeError,
            OSError,
            KeyError,
            IndexError,
            UnicodeError,
            json.JSONDecodeError,
            zlib.error,
        ) as error:
            raise InputError(f"{self.path} is damaged ({error})") from None

    def require_samples(self) -> None:
        self.require_a_replay()
        if self.is_summary:
            raise InputError(f"{self.path} is a summary. `replay` it, for its sampled days")

    def require_a_replay(self) -> None:
        if not self.replayed:
            raise InputError(
                f"{self.path} holds a schedule but no replayed days. Run `campaign` on it"
            )

    def has(self, name: str) -> bool:
        return name in self._file.variables

    def by_slot(self) -> xr.Dataset:
        """The variables that describe the schedule and its losses, and none of any sampled day."""
        with self._reading():
            whole = dataset_of(self._file)
            return whole.drop_dims(_NOT_OF_THE_DAY, errors="ignore").load().drop_encoding()

    def read(self, name: str, *index: int | slice) -> np.ndarray:
        with self._reading(), LOCK:
            return np.asarray(self._file[name][index or ...])

    def slot(self, name: str, slot: int | slice) -> np.ndarray:
        """One slot of a per-event variable, [sample, ...]; or some, [sample, slot, ...]."""
        return self.read(name, slice(None), slot)

    def of_resources(self, name: str) -> Floats:
        """[slot, resource]; nothing where the first release did not log it."""
        if not self.has(name):
            return np.zeros((self.case.slots, len(self.case.spec.resources)))
        return np.hstack([self.read(prefix + name) for prefix in KINDS])

    def slot_fields(self, slot: int) -> dict[str, Any]:
        """How a row of a result names its slot."""
        start = self.case.slot_start(slot)
        return {"slot": slot, "time": f"{start:%H:%M}", "start": start.isoformat()}

    @property
    def blocks(self) -> list[slice]:
        """Runs of slots that are read together. With many days, each is one slot."""
        size, slots = max(1, _EVENTS_IN_A_BLOCK // self.samples), self.case.slots
        return [slice(first, min(first + size, slots)) for first in range(0, slots, size)]

    @property
    def is_exact(self) -> bool:
        """Whether nothing was random, so that one day shows all."""
        return self.days.are_certain(self.dispatched)

    @cached_property
    def days(self) -> SampledDays:
        """Those that were replayed. A schedule alone has those that `run` would have drawn."""
        if not self.replayed:
            return SampledDays(seed=self.dispatched.dispatch_seed)
        with self._reading():
            return validate(SampledDays, json.loads(self.blobs["days"]), self.path)

    @property
    def has_other_errors(self) -> bool:
        """Than those that the dispatcher planned for."""
        return bool(self.days.measured or self.days.errors or self.days.error_scale != 1)

    @cached_property
    def script(self) -> dict[str, Any]:
        return json.loads(self.blobs.get("script", "{}"))

    def errors(self, samples: slice, slot: int) -> tuple[Floats, Floats]:
        """Logged forecast errors and their steps, [sample, region]."""
        error_mw = self.read("forecast_error_mw", samples, slot)
        if self.has("error_step_mw"):
            return error_mw, self.read("error_step_mw", samples, slot)
        if self.case.spec.uncertainty.step != "change":
            return error_mw, error_mw
        setup = self.setup(slot)  # an earlier release left out steps that fell as they were
        others_mw = setup.contingency_mw + setup.scripted_mw
        return error_mw, self.read("disturbance_mw", samples, slot) - others_mw

    def setup(self, slot: int, loss: int = 0) -> SlotSetup:
        """The slot under one loss. It has one under the contingency, even if that is not tested."""
        if "setups" not in self.blobs:
            return self._timeline.setup(slot, loss)
        with self._reading():
            stored = json.loads(self._loss_setups[slot][str(loss)]) if loss else self._setups[slot]
            return validate(StoredSetup, stored, self.path).unpacked()

    def by_loss(self, slot: int) -> dict[int, SlotSetup]:
        """The slot under each loss that was tested in it."""
        if "setups" not in self.blobs:
            return self._timeline.by_loss(slot)
        with self._reading():
            losses = map(int, self._loss_setups[slot]) if "loss_setups" in self.blobs else [0]
            return {loss: self.setup(slot, loss) for loss in losses}

    @cached_property
    def _timeline(self) -> Timeline:
        return as_scheduled(self.case, self.dispatched.plan.schedule)

    @cached_property
    def _setups(self) -> list[dict[str, Any]]:
        return json.loads(self.blobs["setups"])

    @cached_property
    def _loss_setups(self) -> list[dict[str, str]]:
        return json.loads(self.blobs["loss_setups"])

    @cached_property
    def ties(self) -> tuple[Floats, Floats]:
        """Each one's flow as the disturbance strikes, and its share in service, [slot, tie]."""
        if "setups" not in self.blobs:
            flow_mw = self.read("initial_flow_mw")
            return flow_mw, np.ones_like(flow_mw)
        setups = [self.setup(slot) for slot in range(self.case.slots)]
        return np.array([s.flow_mw for s in setups]), np.array([s.tie_fraction for s in setups])

    @cached_property
    def loss_mw(self) -> Floats:
        """[slot, loss], NaN where it was not tested."""
        if self.has("loss_mw"):
            return self.read("loss_mw")
        return self.read("contingency_mw").sum(axis=1, keepdims=True)

    @property
    def tested_losses(self) -> Bools:
        """In any slot, [loss]."""
        return np.asarray(np.isfinite(self.loss_mw).any(axis=0))

    def worst_loss(self, slot: int | slice, samples: slice = slice(None)) -> Ints:
        """[sample, region]"""
        if self.has("worst_loss"):
            return self.read("worst_loss", samples, slot)
        return np.zeros_like(self.read("nadir_hz", samples, slot), int)

    def events(self, samples: slice, slot: int, loss: int = 0) -> SlotEvents:
        """Logged events under one loss, ready to be simulated again."""
        return slot_events(self.system, self.setup(slot, loss), *self.errors(samples, slot))


@contextmanager
def open_run(run: PathLike) -> Iterator[RunFile]:
    path = Path(run)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give one run file; in a range, that of one day")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with reading(path, "not a run file") as file:
        yield RunFile(path, file)
