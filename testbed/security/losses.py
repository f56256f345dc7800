"""The losses that a case's limits are held against."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.model import Case
from testbed.case.settings import DESIGN_LOSS, NO_LOSS, ListedLoss
from testbed.security.limits import Limits

_FLOWING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Losses:
    """The first is the contingency, even where the case has none and only a script could set it."""

    names: list[str]
    trips: Floats  # [loss, resource], the share that goes with its output, inertia and reserve
    opens: Bools  # [loss, tie]
    fixed_mw: Floats  # [slot, loss, region], beside that; a deficit is positive
    buses: list[int | None]  # where in the network the fixed part falls
    limits: list[Limits]
    limit_scale: Floats  # [loss, indicator]: the case's limit over the loss's own
    rocof_limit: Ints  # [loss], its place in `Case.rocof_limits`
    always: Bools  # [loss], tested in every slot

    def __len__(self) -> int:
        return len(self.names)

    def tested(self, slots: Ints | slice, online: Bools, in_service: Bools) -> Bools:
        """Which losses there is something to lose in, [..., loss].

        `online` is [..., resource], and `in_service` [..., tie].
        """
        sized = (np.abs(self.fixed_mw[slots]) > _FLOWING_MW).any(axis=-1)
        return self.always | sized | (online @ self.trips.T + 1.0 * in_service @ self.opens.T > 0)


@lru_cache(maxsize=4)
def losses_of(case: Case) -> Losses:
    spec, regions = case.spec, case.region_names
    listed = [*spec.losses, *(ListedLoss(name=name, trips=(name,)) for name in spec.single_trips)]
    # A loss offsets the errors of the other sign, or has a wider limit, so they may do worse alone.
    alone = [] if case.has_one_loss else [ListedLoss(name=NO_LOSS, region=regions[0], size_mw=0)]
    every = [ListedLoss(name=DESIGN_LOSS, region=regions[0], size_mw=0), *listed, *alone]
    varies = any(loss.column for loss in spec.losses)
    fixed_mw = np.zeros((case.slots if varies else 1, len(every), len(regions)))
    fixed_mw[:, 0] = case.contingency_mw
    for index, loss in enumerate(spec.losses):
        if loss.region:
            size_mw = case.series.loss_mw[:, index] if loss.column else loss.size_mw
            fixed_mw[:, 1 + index, regions.index(loss.region)] = size_mw
    limits = Limits.of(spec)

    def named(names: list[str]) -> Bools:
        return np.array([np.isin(names, loss.trips) for loss in every], bool)

    fractions = [resource.trip_fraction for resource in spec.resources]
    shares: Floats = np.where([[loss.whole] for loss in every], 1.0, fractions)
    return Losses(
        names=[loss.name for loss in every],
        trips=shares * named([resource.name for resource in spec.resources]),
        opens=named([tie.name for tie in spec.ties]),
        fixed_mw=np.broadcast_to(fixed_mw, (case.slots, *fixed_mw.shape[1:])),
        buses=[loss.bus for loss in every],
        limits=[limits.for_loss(loss) for loss in every],
        limit_scale=np.array([limits.values / limits.for_loss(loss).values for loss in every]),
        rocof_limit=np.searchsorted(
            case.rocof_limits, [loss.rocof_limit_hz_per_s or 0 for loss in every]
        ),
        always=np.array([bool(spec.contingency), *(each.name == NO_LOSS for each in every[1:])]),
    )
