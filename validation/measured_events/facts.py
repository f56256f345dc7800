"""Each event at every corner of what its sources allow. Nothing is fitted.

The facts are second-hand, from the operator's and Ofgem's reports. A product's terms give only its
slowest delivery; the other corner starts at once, and takes half of the time.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.simulator import trace

_RELIEF_MW_PER_HZ, _RELIEF_AT_GW = (435, 700), 29
_CONVERTER_LAG_S = 0.1


class Measured(NamedTuple):
    file: str
    onset: str
    start_hz: float
    first_dip_within_s: float
    corners: list[Event]

    def replayed(self) -> tuple[np.ndarray, np.ndarray]:
        """The times, and the frequency, [corner, time]."""
        time_s = np.arange(0, self.corners[0].duration_s, 0.1)
        traces = [trace(to_batch(event), time_s).frequency_hz[0, :, 0] for event in self.corners]
        return time_s, self.start_hz + np.array(traces)


def _event(energy_gws: float, relief: float, duration_s: float, **lists: list[Any]) -> Event:
    region = {"name": "GB", "kinetic_energy_mws": 1000 * energy_gws, "damping_mw_per_hz": relief}
    placed = {key: [{"region": "GB"} | each for each in some] for key, some in lists.items()}
    return Event.model_validate(
        {"nominal_hz": 50, "duration_s": duration_s, "regions": [region]} | placed
    )


def _product(
    size_mw: float, curve: Any, start_hz: float, delay_s: float, full_s: float, slow: bool
) -> dict[str, Any]:
    """What is left of it beyond the deviation that there was before the event."""
    before_hz, (hz, share) = 50 - start_hz, np.transpose(curve)
    given = np.interp(before_hz, hz, share)
    left = [[x - before_hz, y - given] for x, y in curve if x > before_hz]
    rate = size_mw / (full_s - delay_s if slow else full_s / 2)
    limits = {"up_mw": size_mw, "down_mw": 0, "rate_up_mw_per_s": rate}
    return {"curve": left, "lag_s": _CONVERTER_LAG_S, "delay_s": delay_s * slow} | limits


def _losses(*pairs: tuple[float, float]) -> list[dict[str, float]]:
    return [{"size_mw": size_mw, "after_s": after_s} for size_mw, after_s in pairs]


def _august_2019(start_hz: float) -> Iterator[Event]:
    """With the volumes that were delivered."""
    offset, straight = 50 - start_hz, [[0.015, 0], [0.5, 1]]
    sources = zip((210, 215), _RELIEF_MW_PER_HZ, (931, 892), (0, 550), strict=True)
    for (energy, relief, shed_mw, with_it_mw), embedded_mw, slow in product(
        sources, (350, 430), (False, True)
    ):
        yield _event(
            energy,
            relief,
            150,
            later_losses=_losses(
                (150, 0.05), (737, 0.4), (244, 0.75), (embedded_mw, 1), (210, 57.5), (187, 87)
            ),
            responders=[
                _product(497, straight, start_hz, 0, 10, slow),
                _product(165, straight, start_hz, 0, 1, slow),
            ],
            blocks=[
                {"size_mw": size_mw, "below_hz": hz - offset, "ramp_s": full_s / (2 - slow)}
                for size_mw, hz, full_s in ((230, 0.4, 1), (198, 0.3, 30))
            ],
            generation_relays=[{"size_mw": 200, "below_hz": 1 - offset}],
            shedding=[{"size_mw": shed_mw - with_it_mw, "below_hz": 1.2 - offset}],
        )


def _december_2023(start_hz: float) -> Iterator[Event]:
    """Only three products are listed. Load relief is that of 2019, in proportion to demand."""
    for relief, slow in product(_RELIEF_MW_PER_HZ, (False, True)):
        yield _event(
            161,
            relief * 22.4 / _RELIEF_AT_GW,
            60,
            later_losses=_losses((1000, 0.5), (345, 9.5)),
            responders=[
                _product(873, [[0.015, 0], [0.2, 0.05], [0.5, 1]], start_hz, 0.5, 1, slow),
                _product(150, [[0.1, 0], [0.2, 1]], start_hz, 0.5, 1, slow),
                _product(203, [[0.015, 0], [0.2, 1]], start_hz, 2, 10, slow),
            ],
        )


def events() -> list[Measured]:
    return [
        Measured("gb-2019-08-09", "2019-08-09T15:52:33.49Z", 49.995, 55, [*_august_2019(49.995)]),
        Measured("gb-2023-12-22", "2023-12-22T13:09:51Z", 49.879, 8, [*_december_2023(49.879)]),
    ]
