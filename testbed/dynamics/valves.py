"""How fast a case's reserve can come in."""

from collections.abc import Mapping

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.case.model import Case
from testbed.case.responses import Response


def rates_mw_per_s(case: Case, shapes: Mapping[str, Response], held_mw: Floats) -> Floats:
    """By the valve's own speed, and by the product's ramp, [up or down, ..., product]."""
    rates = np.full((2, *held_mw.shape), LARGEST)
    for index, name in enumerate(case.products.responses):
        if name and (shape := shapes[name]).ramps:
            size_mw = case.size_mw[case.products.hosts[index]]
            most = held_mw[..., index] / shape.ramp_s if shape.ramp_s else LARGEST
            shares = shape.rate_up_fraction_per_s, shape.rate_down_fraction_per_s
            for way, share in enumerate(shares):
                rates[way, ..., index] = np.minimum(share * size_mw if share else LARGEST, most)
    return rates


def batch_limits(up_mw_per_s: Floats, down_mw_per_s: Floats) -> dict[str, Floats]:
    """A schedule stays within each unit's most output, so no load limit is ever reached."""
    return {
        "rate_up_mw_per_s": up_mw_per_s,
        "rate_down_mw_per_s": down_mw_per_s,
        "load_limit_mw": np.full_like(up_mw_per_s, LARGEST),
    }
