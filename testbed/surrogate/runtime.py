"""The trained encoder, run by ONNX Runtime."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from testbed.arrays import Bools, Floats, marked_rows
from testbed.dynamics.system import EventInputs
from testbed.exceptions import InputError
from testbed.surrogate.card import Card

# Unless it finds this as it loads, ONNX Runtime stores a device id and uploads usage events.
# Its `disable_telemetry_events` comes too late for that. So only this module may import it.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

INPUT, OUTPUTS = "conditions", ("nadir_hz", "rocof_hz_per_s")

_ROWS_PER_CALL = 4096  # keeps the hidden layers in the cache
_ROW_MULTIPLE = 8  # a lone row takes another path through the library, with other rounding
_RANGE_TOLERANCE = 1e-3  # of a range's width


@dataclass(frozen=True, eq=False)
class Prediction:
    nadir_hz: Floats  # [event, region]
    rocof_hz_per_s: Floats  # [event, region]
    out_of_range: Bools  # [event], an input or the nadir lies outside what was trained on


@dataclass(frozen=True, eq=False)
class Surrogate:
    onnx: bytes
    card: Card

    @cached_property
    def _session(self) -> Any:
        return open_session(self.onnx, self.card.case)

    @cached_property
    def _trained_range(self) -> Floats:
        low, high = np.array(list(self.card.input_ranges.values())).T
        slack = _RANGE_TOLERANCE * np.maximum(high - low, 1)
        return np.array([low - slack, high + slack], dtype=np.float32)

    def predict(self, event_inputs: EventInputs) -> Prediction:
        inputs = event_inputs.matrix()
        nadir_hz, rocof = run_encoder(self._session, inputs)
        low, high = self._trained_range
        beyond = (inputs < low) | (inputs > high), nadir_hz < self.card.deepest_nadir_hz
        outside = np.zeros(len(inputs), dtype=bool)
        for marks in beyond:
            outside[marked_rows(marks)] = True
        return Prediction(nadir_hz, rocof, outside)


def open_session(onnx: bytes, case_name: str) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # its idle threads would spin on the simulator's cores
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(onnx, options, ["CPUExecutionProvider"])
    except Exception as error:  # its errors share no base class
        raise InputError(f"the surrogate of '{case_name}' is damaged: {error}") from None


def run_encoder(session: Any, inputs: Floats) -> tuple[Floats, Floats]:
    padded = np.vstack([inputs, np.zeros((-len(inputs) % _ROW_MULTIPLE, inputs.shape[1]), "f4")])
    parts = [
        session.run(OUTPUTS, {INPUT: padded[start : start + _ROWS_PER_CALL]})
        for start in range(0, len(padded), _ROWS_PER_CALL)
    ]
    nadir_hz, rocof = (np.concatenate(output)[: len(inputs)] for output in zip(*parts, strict=True))
    return nadir_hz, rocof
