"""The flows between regions, and the plants' outputs, that balance a given schedule."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.exceptions import InputError
from testbed.security.losses import losses_of

# Ranks per MW, not prices. An imbalance stays in its own region rather than cross a tie.
_AC_RANK, _DC_RANK, _CURTAILED_RANK, _OVERLOAD_RANK = 1, 2, 0.1, 1000
_DECIMALS = 6
_VARIABLES_AT_ONCE = 3000  # slots are independent, and a call of the solver costs more than a slot


class _Move(NamedTuple):
    """Ways to take up a surplus. The last two broadcast to [slot, way]."""

    takes: Floats  # [way, region], per MW
    rank: Floats | float
    most_mw: Floats | float


def flows_that_matter(case: Case) -> Bools:
    """The ties whose flow is exported. A network routes its own, [tie]."""
    judged = losses_of(case).opens.any(axis=0) | np.isfinite(case.emergency_rating_mw)
    return np.asarray(case.dc_links | (judged & (not case.reduced)))


def balancing_flows(
    case: Case, surplus_mw: Floats, dc_mw: Floats, room_mw: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The least flows, [slot, tie], and the curtailment within `room_mw`, [slot, region].

    `surplus_mw` is each region's output less its load. Of `dc_mw`, [slot, tie], only DC links are
    read: each keeps its flow, unless that is NaN.
    """
    fixed = case.dc_links & ~np.isnan(dc_mw[0])
    start_mw = np.where(fixed, dc_mw, 0.0)
    ranks = np.where(case.dc_links, _DC_RANK, _AC_RANK)
    return _moved(case, surplus_mw, start_mw, ~fixed, ranks, room_mw)


def nearest_flows(case: Case, surplus_mw: Floats, flow_mw: Floats, stated_mw: Floats) -> Floats:
    """The AC flows that balance the regions as far as any do, and are nearest to those stated.

    `stated_mw` is NaN for a tie without a column. DC links keep their `flow_mw`, but for one that
    has no column and lies within an AC island: only the stated flows can tell what it carries.
    """
    stated = ~case.dc_links & ~np.isnan(stated_mw[0])
    start_mw = np.where(stated, stated_mw, flow_mw * case.dc_links)
    # A stated flow moves only where no route over the other ties will do.
    ranks = np.where(stated, _OVERLOAD_RANK * 2 * len(case.region_names), _AC_RANK)
    is_within = case.joined[tuple(case.tie_ends.T)] & np.isnan(stated_mw[0])
    ranks = np.where(case.dc_links, _DC_RANK, ranks)
    return _moved(case, surplus_mw, start_mw, ~case.dc_links | is_within, ranks, 0.0)[0]


def _moved(
    case: Case,
    surplus_mw: Floats,
    start_mw: Floats,
    free: Bools,
    ranks: Floats,
    room_mw: Floats | float,
) -> tuple[Floats, Floats]:
    regions, ties, ranks = np.eye(len(case.region_names)), case.tie_incidence[free], ranks[free]
    from_mw = start_mw[:, free]
    limit_mw = np.maximum(case.tie_limit_mw[:, free], np.abs(from_mw))
    # AC lines carry what they must, whatever their limit.
    beyond_mw = np.where(case.dc_links[free] | (limit_mw == 0), 0, np.inf)
    above_any_route = len(regions) * (ranks.max(initial=0) + _OVERLOAD_RANK)
    # Of equal choices, an imbalance stays in the region with more load.
    smallness = (-case.load_mw.sum(axis=0)).argsort().argsort() / len(regions)
    unbalanced = above_any_route + _CURTAILED_RANK / 10 * smallness
    curtailed_mw, forth, back, over, under, *_ = _cheapest(
        surplus_mw - start_mw @ case.tie_incidence,
        _Move(regions, _CURTAILED_RANK, room_mw),
        *(_Move(way * ties, ranks, limit_mw - way * from_mw) for way in (1, -1)),
        *(_Move(way * ties, ranks + _OVERLOAD_RANK, beyond_mw) for way in (1, -1)),
        *(_Move(way * regions, unbalanced, np.inf) for way in (1, -1)),
    )
    flow_mw = start_mw.copy()
    flow_mw[:, free] += forth - back + over - under
    return flow_mw.round(_DECIMALS) + 0.0, curtailed_mw


def _cheapest(surplus_mw: Floats, *moves: _Move) -> list[Floats]:
    """How much of each move takes up the surplus at the least rank, each [slot, way]."""
    slots, ways = len(surplus_mw), [len(move.takes) for move in moves]
    takes = sparse.csc_array(np.vstack([move.takes for move in moves]).T)
    rank = np.concatenate([np.broadcast_to(move.rank, len(move.takes)) for move in moves])
    most_mw = np.hstack([np.broadcast_to(m.most_mw, (slots, len(m.takes))) for m in moves])
    used = np.flatnonzero((most_mw > 0).any(axis=0))
    found_mw, at_once = np.zeros(most_mw.shape), max(1, _VARIABLES_AT_ONCE // len(used))
    for first in range(0, slots, at_once):
        part = slice(first, first + at_once)
        upper_mw = most_mw[part, used].clip(min=0)
        result = linprog(
            np.tile(rank[used], len(upper_mw)),
            A_eq=sparse.kron(sparse.identity(len(upper_mw)), takes[:, used], format="csc"),
            b_eq=surplus_mw[part].ravel(),
            bounds=np.column_stack([np.zeros(upper_mw.size), upper_mw.ravel()]),
            options={"presolve": False},
        )
        if not result.success:
            raise InputError(
                f"no flows were found for slots {first} to {first + len(upper_mw) - 1} of the "
                f"schedule ({result.message}). Check the sizes of their outputs and flows"
            )
        found_mw[part, used] = result.x.reshape(upper_mw.shape)
    return np.split(found_mw, np.cumsum(ways[:-1]), axis=1)
