"""A made-up error history, for a case that has no measured one."""

import math

import numpy as np

from testbed.case.history import History
from testbed.case.model import Case
from testbed.uncertainty.model import persist
from testbed.uncertainty.streams import Purpose, normals

SOURCE = "synthetic history"

_ROWS = 50_000
_PERSISTENCE_MINUTES = 15


def synthetic_history(case: Case) -> History:
    """The case's day over and over, with Gaussian errors in proportion to its forecasts."""
    settings, day = case.spec.uncertainty, case.spec.day
    rows, regions = math.ceil(_ROWS / case.slots) * case.slots, len(case.region_names)
    persistence = settings.synthetic_persistence ** (day.slot_minutes / _PERSISTENCE_MINUTES)
    drawn = normals(0, Purpose.SYNTHETIC_HISTORY, range(1), (rows, regions + 1))
    scores = persist(drawn, np.full(regions + 1, persistence))[0]
    shared = settings.synthetic_correlation
    scores = math.sqrt(shared) * scores[:, :1] + math.sqrt(1 - shared) * scores[:, 1:]
    # With its mirror image and its own spread, the history has no bias and the stated size.
    days = np.vstack([scores, -scores]).reshape(-1, case.slots, regions)
    scores = (days / days.std(axis=0)).reshape(-1, regions)
    forecast_mw = np.resize(case.region_forecast_mw, scores.shape)
    sizes = [region.error_std_fraction * (settings.step != "none") for region in case.spec.regions]
    error_mw = scores * forecast_mw * sizes
    return History(
        source=SOURCE,
        regions=tuple(case.region_names),
        start=np.datetime64(day.start.replace(tzinfo=None)),
        step_minutes=day.slot_minutes,
        forecast_mw=forecast_mw,
        actual_mw=forecast_mw - error_mw,
        capacity_mw=np.broadcast_to(case.region_capacity_mw, scores.shape),
    )
