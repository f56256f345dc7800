"""Events in which each resource responds by itself, and not as a part of its pool."""

from dataclasses import replace
from typing import Any

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.case.model import Case
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.system import Responders, System
from testbed.dynamics.valves import batch_limits, rates_mw_per_s


def droop_events(
    system: System,
    events: EventBatch,
    availability: Floats,
    gain: Floats,
    up_mw: Floats,
    down_mw: Floats,
) -> tuple[EventBatch, Responders]:
    """The same events with each resource's own `gain`, and each product's own limits.

    Products of a pool merge where they reach their limits at the same deviations.
    """
    case, merged = system.case, dict[tuple[Any, ...], list[tuple[int, Floats]]]()
    gain, resources = gain[case.products.hosts], case.spec.resources
    most_mw = np.where(case.products.follows_droop, gain * case.products.activation_hz, np.inf)
    up_rates, down_rates = (
        rates_mw_per_s(case, system.shapes, np.minimum(mw, most_mw)) for mw in (up_mw, down_mw)
    )
    for index, pool in enumerate(system.product_pools):
        for own in _responders(case, index, gain[index], up_mw[index], down_mw[index]):
            if pool and own[0] > 0 and own[1:].sum() > 0:
                own = np.append(own, (up_rates if own[1] else down_rates)[:, index])
                ratios = [round(mw / own[0], 6) * (mw < LARGEST) for mw in own[1:]]
                merged.setdefault((pool, *ratios), []).append((index, own))
    pools = [key[0] for key in merged]
    regions = np.array([pool.region for pool in pools], dtype=int)
    delivered = np.where([pool.renewable for pool in pools], availability[:, regions], 1.0)
    sums = np.reshape([sum(own for _, own in group) for group in merged.values()], (-1, 5))
    gain, up_mw, down_mw, *speeds = (delivered * each for each in sums.T)
    shapes = tuple(system.shapes[pool.response] for pool in pools)
    structure = replace(events.structure, responder_region=regions, shapes=shapes)
    limits: dict[str, Any] = batch_limits(*speeds) if system.structure.is_limited else {}
    batch = replace(
        events, structure=structure, gain_mw_per_hz=gain, up_mw=up_mw, down_mw=down_mw, **limits
    )
    names = [
        "+".join(resources[case.products.hosts[i]].name for i, _ in group)
        for group in merged.values()
    ]
    return batch, Responders(names, [system.pools.index(pool) for pool in pools])


def _responders(case: Case, product: int, gain: float, up_mw: float, down_mw: float) -> Floats:
    """[responder, gain or limit up or down]. A contract has a responder for each way."""
    products = case.products
    has_a_droop = product < len(case.homes) and not products.is_shaped[product]
    if has_a_droop and (case.spec.replay.response == "droop" or products.follows_droop[product]):
        name = products.responses[product]
        if name and case.spec.responses[name].ramp_s:  # each way has the pace of its own size
            return np.array([[gain, up_mw, 0], [gain, 0, down_mw]])
        return np.array([[gain, up_mw, down_mw]])
    hz = products.activation_hz[product] or np.inf
    if up_mw == down_mw:
        return np.array([[up_mw / hz, up_mw, down_mw]])
    return np.array([[up_mw / hz, up_mw, 0], [down_mw / hz, 0, down_mw]])
