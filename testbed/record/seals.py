"""Notice when a run file's tables or limits were edited.

Every command works from the group `inputs`, so it would pass over such an edit in silence.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from testbed.record.schema import DAY, PLAIN
from testbed.replay.dispatched import DispatchedCase

_LIMITS = "nominal_hz", "beta", "nadir_limit_hz", "rocof_limit_hz_per_s"
_SINCE_THE_FIRST_RELEASE = "down_reserve_mw", "_running"
SEALED = (*(name for name in DAY | PLAIN if not name.endswith("_region")), *_LIMITS)


def seal(values: Any) -> str:
    array = np.asarray(values)
    numbers = (
        np.nan_to_num(array.astype("<f8") + 0.0, nan=-1e300)
        if array.dtype.kind in "biuf"
        else array.astype(str)
    )
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:16]


def seals_of(named: Mapping[Any, Any]) -> dict[str, str]:
    return {name: seal(named[name]) for name in SEALED if name in named}


def implied_seals(dispatched: DispatchedCase, scripted: bool) -> dict[str, str]:
    """Of what the inputs state outright. A file of the first release has no others."""
    case, spec = dispatched.case, dispatched.case.spec
    stated = {"nominal_hz": spec.nominal_hz, **spec.security.model_dump()}
    stated |= {
        key: [getattr(u, key) for u in spec.fleet] for key in ("min_output_mw", "max_output_mw")
    }
    if not scripted:
        arrays = dispatched.plan.schedule.named()
        stated |= {n: v for n, v in arrays.items() if not n.endswith(_SINCE_THE_FIRST_RELEASE)}
        stated |= {"load_mw": case.load_mw, "forecast_mw": case.forecast_mw}
    return seals_of(stated)
