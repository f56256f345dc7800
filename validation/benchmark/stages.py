"""What each stage of a responder costs, against the same events without it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from testbed.dynamics.batch import EventBatch, Switch
from testbed.dynamics.simulator import simulate
from validation.benchmark.measure import Row, in_turns, on_cores

_WARMING_CALLS = 32  # enough for each to have its own kernel
_STAGES: dict[str, dict[str, Any]] = {
    "a water column": {"second_lead_s": -1.0, "second_lag_s": 0.5},
    "a gate limit": {"limit": "gate"},
    "rate limits": {"ramp_s": 5.0},
    "a delay": {"delay_s": 0.2},
    "a load limit": {"load_limit_lag_s": 3.0, "load_limit_gain": 2.0},
    "a curve": {"curve": ((0.015, 0.0), (0.2, 0.05), (0.5, 1.0))},
    "a block that ramps in": {"trigger_hz": 0.2, "delay_s": 0.2, "ramp_s": 0.5},
    "a block at once": {"trigger_hz": 0.2, "delay_s": 0.2},
}


def _variants(batch: EventBatch) -> Iterator[tuple[str, EventBatch]]:
    """Every thermal pool gets the stage."""
    limits: dict[str, Any] = dict.fromkeys(
        ["rate_up_mw_per_s", "rate_down_mw_per_s"], batch.up_mw / 5
    )
    for name, keys in _STAGES.items():
        shapes = (s.model_copy(update=keys) if s.reheat_s else s for s in batch.structure.shapes)
        structure = replace(batch.structure, shapes=tuple(shapes))
        yield name, replace(batch, structure=structure, load_limit_mw=batch.up_mw / 2, **limits)
    structure = replace(batch.structure, switches=(Switch(0, 0.2, 0, 0, 0.3, role="trip"),))
    yield "a relay on RoCoF", replace(batch, structure=structure, switch_mw=np.full((1, 1), 20.0))


def rows(batch: EventBatch) -> Iterator[Row]:
    with on_cores(1):
        in_turns(_WARMING_CALLS, partial(simulate, batch))
        for name, variant in _variants(batch):
            in_turns(_WARMING_CALLS // 4, partial(simulate, variant))
            own_s, plain_s = in_turns(5, partial(simulate, variant), partial(simulate, batch))
            detail = f"{1e6 * own_s / len(batch):.0f} µs against {1e6 * plain_s / len(batch):.0f}"
            yield Row(f"An event with {name}", own_s / plain_s, detail)
