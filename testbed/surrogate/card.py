"""What a trained surrogate is good for, and how well it did."""

import hashlib
import json
from typing import Literal

from testbed.case.base import Record
from testbed.case.results import Result
from testbed.dynamics.system import System


class HeldOutError(Record):
    nadir_mae_hz: float
    nadir_max_error_hz: float
    rocof_mae_hz_per_s: float


class Card(Result):
    """What a surrogate was trained for, and its error on events that it never saw."""

    format_version: Literal[1] = 1
    case: str
    physics: str  # the fingerprint of what it was trained for
    onnx_sha256: str
    seed: int
    layers: tuple[int, ...]
    events: int
    epochs: int
    input_ranges: dict[str, tuple[float, float]]  # in the order of the network's inputs
    deepest_nadir_hz: float
    held_out: dict[str, HeldOutError]  # by region


def fingerprint(system: System) -> str:
    """A digest of everything that shapes the frequency and is not an input of the network."""
    structure, shapes = system.structure, system.structure.shapes[: len(system.pools)]
    physics: list[object] = [
        system.input_names,
        [float(structure.nominal_hz), structure.duration_s, structure.rocof_window_s],
        structure.tie_ends.tolist(),
        structure.synchronizing_mw_per_rad.tolist(),
        [[s.lag_s, s.lead_s, s.reheat_s, s.deadband_hz] for s in shapes],
        system.activation_hz.tolist(),
    ]
    stages = [system.shapes[pool.response].stages for pool in system.pools]
    if any(stages) or structure.switches:
        physics += [stages, system.rates_per_s.tolist(), [vars(s) for s in structure.switches]]
    return digest(json.dumps(physics).encode())


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
