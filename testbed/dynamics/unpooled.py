"""Events in which each resource responds by itself, and not as a part of its pool."""

from dataclasses import replace
from typing import Any

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.base import LARGEST
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.system import Responders, System
from testbed.dynamics.valves import batch_limits, rates_mw_per_s

_GAIN, _UP, _DOWN = range(3)  # a responder's terms; its two rate limits may follow


def droop_events(
    system: System,
    events: EventBatch,
    availability: Floats,
    gain: Floats,
    up_mw: Floats,
    down_mw: Floats,
    *,
    which: Ints | None = None,
) -> tuple[EventBatch, Responders]:
    """The same events with each resource's own `gain`, and each product's own limits.

    Those three may have rows, and `which` then gives each event's. Products of a pool merge where
    they reach their limits at the same deviations. The names are those of the first row.
    """
    terms, products = _responders(system, *np.atleast_2d(gain, up_mw, down_mw))
    places, pools = _places(terms, system.pool_of[products], len(system.pools))
    rows, columns = np.nonzero(places >= 0)
    slots, size = rows * len(pools) + places[rows, columns], len(places) * len(pools)
    merged = np.reshape(
        [np.bincount(slots, each[rows, columns], size) for each in terms],
        (len(terms), len(places), len(pools)),
    )
    if which is not None:
        merged = merged[:, which]
    regions = system.pool_region[pools]
    gain, up_mw, down_mw, *rates = merged * np.where(
        system.is_renewable[pools], availability[:, regions], 1.0
    )
    shapes = tuple(system.structure.shapes[pool] for pool in pools.tolist())
    limits: dict[str, Any] = batch_limits(*rates) if rates else {}
    batch = replace(
        events,
        structure=replace(events.structure, responder_region=regions, shapes=shapes),
        gain_mw_per_hz=gain,
        up_mw=up_mw,
        down_mw=down_mw,
        **limits,
    )
    names: list[list[str]] = [[] for _ in pools]
    for column in columns[rows == 0].tolist():
        names[places[0, column]].append(system.host_names[products[column]])
    return batch, Responders(["+".join(each) for each in names], pools.tolist())


def _responders(
    system: System, gain: Floats, up_mw: Floats, down_mw: Floats
) -> tuple[Floats, Ints]:
    """Their terms, [term, row, responder], and the product of each.

    A contract has a responder for each way, since its gain follows its reserve. So has a droop with
    a ramp, whose pace follows its reserve too.
    """
    case, products = system.case, system.case.products
    up_gain, down_gain = (system.product_gains(gain, mw) for mw in (up_mw, down_mw))
    is_split = np.where(system.has_own_gain, system.has_a_ramp, up_mw != down_mw)
    first = [up_gain, up_mw, down_mw * ~is_split]
    second = [down_gain, 0 * up_mw, down_mw * is_split]
    if system.structure.is_limited:
        most_mw = np.where(products.follows_droop, up_gain * products.activation_hz, np.inf)
        up_rates, down_rates = (
            rates_mw_per_s(case, system.shapes, np.minimum(mw, most_mw)) for mw in (up_mw, down_mw)
        )
        first += list(np.where(up_mw > 0, up_rates, down_rates))
        second += list(down_rates)
    terms = np.concatenate([first, second], axis=2)
    each = np.tile(np.arange(len(products.hosts)), 2)
    terms[_GAIN] *= (terms[_UP] + terms[_DOWN] > 0) & (system.pool_of[each] >= 0)
    used = (terms[_GAIN] > 0).any(axis=0)
    return terms[:, :, used], each[used]


def _places(terms: Floats, pool: Ints, pools: int) -> tuple[Ints, Ints]:
    """Each responder's place in the batch, [row, responder], or -1; and each place's pool.

    Every pool has a place at least, so that no event's time step depends on the other rows.
    """
    acts = terms[_GAIN] > 0
    ratios = (terms[_UP:] / np.where(acts, terms[_GAIN], 1)).round(6) * (terms[_UP:] < LARGEST)
    places, widths = np.full(acts.shape, -1), np.ones(pools, int)
    for index in np.unique(pool).tolist():
        members = np.flatnonzero(pool == index)
        keys = np.concatenate([ratios[:, :, members], ~acts[None, :, members]])
        order = np.lexsort(keys)
        is_new = (np.diff(np.take_along_axis(keys, order[None], 2), prepend=np.nan) != 0).any(0)
        ranks = np.empty_like(order)
        np.put_along_axis(ranks, order, is_new.cumsum(axis=1) - 1, 1)
        ranks[~acts[:, members]] = -1
        places[:, members] = np.where(ranks < 0, -1, ranks + widths[:index].sum())
        widths[index] = ranks.max() + 1
    return places, np.arange(pools).repeat(widths)
