"""The run file's `inputs` group: what was given, as JSON and ONNX bytes. Nothing is pickled.

A large array stands in the JSON as its `shape`, its `type` and `zlib_base64`.
"""

import base64
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from testbed.case.model import Case, Series
from testbed.case.network import COLUMNS, Network
from testbed.case.provenance import Provenance
from testbed.case.schedule import Plan, Schedule
from testbed.exceptions import require_at_most
from testbed.readers.case.loading import checked_spec
from testbed.readers.tables.documents import validate
from testbed.readers.tables.table import MOST_CELLS
from testbed.replay.dispatched import DispatchedCase
from testbed.surrogate.card import Card
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.sampling import CaseErrors

GROUP = "inputs"

MEANINGS = {
    "case": "the case with its settings, JSON",
    "series": "load and forecasts, JSON",
    "network": "the network's tables, JSON",
    "error_model": "the fitted error model and its mapping, JSON",
    "plan": "the day-ahead schedule and its cost, JSON",
    "provenance": "what was assumed of a given schedule, and a repair's actions, JSON",
    "surrogate_onnx": "the surrogate's encoder, ONNX",
    "surrogate_card": "the surrogate's card, JSON",
    "days": "how the replayed days were drawn, JSON",
    "setups": "each slot at the moment of its disturbance, JSON; only with a script or a network",
    "loss_setups": "the same for each further loss that was tested in it, JSON",
    "seals": "digests of the tables and limits as they were written, JSON",
    "script": "the what-if script, JSON",
    "summary": "the verdict and each slot's tightest test, JSON; only in a summary log",
}


_MOST_VALUES_AS_TEXT = 50_000  # a larger array is slow to write and read as JSON's numbers


def as_json(document: Any) -> bytes:
    return json.dumps(document, default=_stored_array).encode()


def _stored_array(array: np.ndarray) -> Any:
    if array.size <= _MOST_VALUES_AS_TEXT:
        return array.tolist()
    kind = "?" if array.dtype == bool else "<f8"
    data = base64.b64encode(zlib.compress(array.astype(kind).tobytes(), 1))
    return {"shape": array.shape, "type": kind, "zlib_base64": data.decode()}


def _array(stored: Any) -> np.ndarray:
    if not isinstance(stored, dict):
        return np.array(stored)
    require_at_most("a stored array", math.prod(stored["shape"]), MOST_CELLS, "values")
    array = np.empty(stored["shape"], bool if stored["type"] == "?" else "<f8")
    data = zlib.decompressobj().decompress(base64.b64decode(stored["zlib_base64"]), array.nbytes)
    array.ravel()[:] = np.frombuffer(data, array.dtype)
    return array


def pack(dispatched: DispatchedCase) -> dict[str, bytes]:
    case, plan = dispatched.case, dispatched.plan
    blobs = {
        "case": case.spec.model_dump_json(by_alias=True).encode(),
        "series": as_json(case.series._asdict()),
        "error_model": dispatched.errors.model_dump_json().encode(),
        "plan": as_json(
            vars(plan) | {"schedule": plan.schedule.named(), "seed": dispatched.dispatch_seed}
        ),
    }
    if dispatched.provenance != Provenance():
        blobs["provenance"] = dispatched.provenance.model_dump_json().encode()
    if case.network:
        blobs["network"] = as_json(vars(case.network))
    if dispatched.surrogate:
        blobs["surrogate_onnx"] = dispatched.surrogate.onnx
        blobs["surrogate_card"] = dispatched.surrogate.card.model_dump_json().encode()
    return blobs


def _network(stored: dict[str, Any]) -> Network:
    tables = (_array(stored[name]).reshape(-1, width) for name, width in COLUMNS.items())
    bus, gen, branch = tables
    return Network(stored["base_mva"], bus, gen, branch, _array(stored["region"]).astype(int))


def unpack(blobs: Mapping[str, bytes], source: object) -> DispatchedCase:
    series, plan = json.loads(blobs["series"]), json.loads(blobs["plan"])
    case = Case(
        checked_spec(json.loads(blobs["case"]), source, stored=True),
        Series(**{name: _array(values).astype(float) for name, values in series.items()}),
        network=_network(json.loads(blobs["network"])) if "network" in blobs else None,
    )
    arrays, seed = plan.pop("schedule"), plan.pop("seed")
    schedule = Schedule.from_named({name: _array(values) for name, values in arrays.items()})
    surrogate = None
    if "surrogate_onnx" in blobs:
        card = validate(Card, json.loads(blobs["surrogate_card"]), source)
        surrogate = Surrogate(blobs["surrogate_onnx"], card)
    errors = validate(CaseErrors, json.loads(blobs["error_model"]), source)
    provenance = validate(Provenance, json.loads(blobs.get("provenance", "{}")), source)
    return DispatchedCase(case, errors, surrogate, Plan(schedule, **plan), seed, provenance)
