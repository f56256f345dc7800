"""The inertia that an event is simulated with, where a region has almost none."""

import numpy as np

from testbed.arrays import Bools, Floats, Ints

# Of a region's floor. With less than this, the integrator's step would be impractically short.
_LEAST_SIMULATED_SHARE = 0.05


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
    there_mws, needed_mws, least_mws = (
        (mws[..., None] * joined).sum(axis=-2) for mws in (online_mws, wanted_mws, floor_mws)
    )
    has_none = there_mws < _LEAST_SIMULATED_SHARE * least_mws
    return wanted_mws * np.where(has_none, 1, there_mws / needed_mws), has_none
