"""The inertia that an event is simulated with, where a region has almost none."""

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.model import Case

# Of a region's floor. With less than this, the integrator's step would be impractically short.
_LEAST_SIMULATED_SHARE = 0.05
# A floor is far less than a load's own motors have, which is a second or two.
_FLOOR_S, _LEAST_SHARE_OF_LOAD = 0.05, 0.02


def inertia_floor_mws(case: Case, least_mws: Floats) -> Floats:
    """By region. It follows the peak load, so that no unit that is off can raise it.

    `least_mws` is a share of what is installed. A network's reduction takes that for its machines,
    and gives them as small a share of each step.
    """
    by_load_mws = floor_by_load_mws(case.load_mw.max(axis=0))
    return least_mws if case.reduced else np.minimum(least_mws, by_load_mws)


def floor_by_load_mws(load_mw: Floats) -> Floats:
    """[..., region]"""
    total_mw = load_mw.sum(axis=-1, keepdims=True).clip(min=1)
    return _FLOOR_S * np.maximum(load_mw, _LEAST_SHARE_OF_LOAD * total_mw)


def least_island_mws(floor_mws: Floats, island: Ints) -> Floats:
    """With less, a region's island has no inertia to speak of, [region]."""
    return _LEAST_SIMULATED_SHARE * floor_mws @ (island == island[:, None])


def simulated_inertia(
    online_mws: Floats, floor_mws: Floats, island: Ints, as_it_is: Bools | bool
) -> tuple[Floats, Bools]:
    """From [event, region] kinetic energies. Also mark the regions whose island has none.

    A region without a machine has no frequency of its own, and its floor lets it follow its ties.
    That floor is taken from the rest of the island, whose total stays what is online. Where
    `as_it_is`, which is [event, 1], a region that has a little keeps just that.
    """
    if (online_mws >= floor_mws).all():
        return online_mws, np.zeros((1, 0), bool)
    is_empty = online_mws < floor_mws * np.where(as_it_is, _LEAST_SIMULATED_SHARE, 1)
    wanted_mws = np.where(is_empty, floor_mws, online_mws)
    joined = island == island[:, None]
    there_mws, needed_mws = ((mws[..., None] * joined).sum(-2) for mws in (online_mws, wanted_mws))
    has_none = there_mws < least_island_mws(floor_mws, island)
    return wanted_mws * np.where(has_none, 1, there_mws / needed_mws), has_none
