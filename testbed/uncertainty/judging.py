"""Judge a fitted model by the tail of the regions' summed error."""

import math

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.case.history import History
from testbed.case.settings import Dependence, Step
from testbed.uncertainty.fitting import rows_per_slot
from testbed.uncertainty.model import NO_ERROR, ErrorModel, Exposure, draw, normals_shape
from testbed.uncertainty.streams import Purpose, normals

_TAIL_SHARE = 0.05
_SIMULATED_ROWS = 600_000


class Tail(Record):
    """Mean of the worst 5% of the summed shortfall."""

    observed: float
    model: float


class FitReport(Record):
    regions: tuple[str, ...]
    rows_used: int  # times at which every region has a sound reading
    blank_readings: int
    readings_above_capacity: int
    step_minutes: float
    step: Step
    dependence: Dependence
    std_mw: dict[str, float]  # observed
    model_std_mw: dict[str, float]
    total_tail_mw: Tail
    pair_families: tuple[str, ...]


def judge_model(
    model: ErrorModel, history: History, slot_minutes: float, dependence: Dependence, seed: int
) -> FitReport:
    """Sample the model along the history's own forecasts, and set the two side by side."""
    observed_mw, rows = history.error_mw, np.flatnonzero(history.usable)
    if model.innovations:
        lag = rows_per_slot(history, slot_minutes)
        observed_mw, rows = observed_mw[lag:] - observed_mw[:-lag], rows[::lag]
    observed_mw = observed_mw[np.isfinite(observed_mw).all(axis=1)]
    lenders = [model.regions.index(r) if r in model.regions else NO_ERROR for r in history.regions]
    exposure = Exposure(np.array(lenders), history.forecast_mw[rows], history.capacity_mw[rows])
    repeats = range(math.ceil(_SIMULATED_ROWS / len(rows)))
    drawn = normals(seed, Purpose.FIT, repeats, normals_shape(model, len(rows)))
    memoryless = model.without_persistence()  # it would only add noise here
    model_mw = draw(memoryless, exposure, drawn, dependence).step_mw.reshape(-1, len(lenders))
    vine = (model.innovations or model.errors).vine
    return FitReport(
        regions=history.regions,
        rows_used=int(history.usable.sum()),
        blank_readings=history.blank_readings,
        readings_above_capacity=history.readings_above_capacity,
        step_minutes=history.step_minutes,
        step="change" if model.innovations else "error",
        dependence=dependence,
        std_mw=dict(zip(history.regions, observed_mw.std(axis=0, ddof=1), strict=True)),
        model_std_mw=dict(zip(history.regions, model_mw.std(axis=0), strict=True)),
        total_tail_mw=Tail(observed=_tail_mw(observed_mw), model=_tail_mw(model_mw)),
        pair_families=tuple(pair.family for tree in vine.trees for pair in tree),
    )


def _tail_mw(error_mw: Floats) -> float:
    total_mw = np.sort(error_mw.sum(axis=1))
    return float(total_mw[-math.ceil(_TAIL_SHARE * len(total_mw)) :].mean())
