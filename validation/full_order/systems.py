"""The test systems and their load steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class System:
    case: str  # one that ANDES bundles, or a file of your own
    steps: tuple[tuple[int, float], ...]  # bus and MW
    own_region: Mapping[int, int] = field(default_factory=dict)  # by bus, in place of its area
    valve_limit_pu: float | None = None  # replaces every TGOV1's VMAX
    nadir_target: float | None = None  # the largest relative error allowed


ROCOF_TARGET, MODE_TARGET = 0.20, 0.08

_KUNDUR = "kundur/kundur_full.xlsx"

SYSTEMS = {
    "kundur": System(_KUNDUR, ((7, 55), (8, 55), (7, 135), (8, 135)), nadir_target=0.09),
    # The large equivalent machine at bus 39 is a region of its own.
    "ieee39": System(
        "ieee39/ieee39_full.xlsx",
        ((4, 120), (16, 290), (39, 200)),
        own_region=dict.fromkeys((1, 9, 39), 0),
        nadir_target=0.04,
    ),
    "kundur-low-headroom": System(_KUNDUR, ((7, 110), (8, 135)), valve_limit_pu=0.83),
    "ieee14": System("ieee14/ieee14_full.xlsx", ((4, 5), (9, 10))),
    # Without steps, each region's largest load takes one in turn.
    "npcc": System("npcc/npcc.xlsx", ()),
    "wecc": System("wecc/wecc_full.xlsx", ()),
}
