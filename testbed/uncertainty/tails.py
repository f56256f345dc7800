"""Sample a model along a history's own forecasts, and set the two summed tails side by side."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.case.history import History
from testbed.case.settings import Dependence
from testbed.uncertainty.model import NO_ERROR, ErrorModel, Exposure, draw, normals_shape
from testbed.uncertainty.streams import Purpose, normals

_SIMULATED_ROWS = 600_000  # which gives the model's tail to about 0.3%
_TAIL_SHARE = 0.05


class TotalTail(Record):
    """Mean of the worst 5% of the summed shortfall."""

    observed: float
    model: float


@dataclass(frozen=True, eq=False)
class StepSamples:
    """What hit the system, and the model's draws of it. Both are [row, region], unequally long."""

    observed_mw: Floats
    model_mw: Floats

    @property
    def total_tail_mw(self) -> TotalTail:
        return TotalTail(
            observed=_worst_totals_mw(self.observed_mw).mean(),
            model=_worst_totals_mw(self.model_mw).mean(),
        )

    @property
    def share_in_model_tail(self) -> float:
        """Of the observed times, those beyond where the model's worst 5% begin."""
        return float(np.mean(self.observed_mw.sum(axis=1) > _worst_totals_mw(self.model_mw)[0]))


def observed_steps_mw(history: History, changes: bool) -> Floats:
    """The errors, or their changes from one reading to the next, wherever they are known."""
    steps_mw = np.diff(history.error_mw, axis=0) if changes else history.error_mw
    return steps_mw[np.isfinite(steps_mw).all(axis=1)]


def sample_along(
    model: ErrorModel, history: History, dependence: Dependence, seed: int, repeats: int
) -> StepSamples:
    """The model's slots are the history's readings. It runs along them `repeats` times."""
    rows = np.flatnonzero(history.usable)
    lenders = [model.regions.index(r) if r in model.regions else NO_ERROR for r in history.regions]
    exposure = Exposure(np.array(lenders), history.forecast_mw[rows], history.capacity_mw[rows])
    samples = range(repeats)
    drawn = normals(seed, Purpose.FIT, samples, normals_shape(model, len(rows)))
    memoryless = model.without_persistence()  # it would only add noise here
    model_mw = draw(memoryless, exposure, drawn, dependence).step_mw.reshape(-1, len(lenders))
    return StepSamples(observed_steps_mw(history, model.innovations is not None), model_mw)


def repeats_along(history: History) -> int:
    return math.ceil(_SIMULATED_ROWS / history.usable.sum())


def _worst_totals_mw(step_mw: Floats) -> Floats:
    """In rising order."""
    total_mw = np.sort(step_mw.sum(axis=1))
    return total_mw[-math.ceil(_TAIL_SHARE * len(total_mw)) :]
