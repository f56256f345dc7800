"""The fitted error model, and how it turns normal draws into days of errors."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.signal import lfilter

from testbed.arrays import Floats, Ints
from testbed.case.base import Record
from testbed.case.settings import Dependence, Step
from testbed.uncertainty.marginal import Marginal
from testbed.uncertainty.vine import Vine

NO_ERROR = -1


class Joint(Record):
    """The regions' joint distribution in one slot."""

    marginals: tuple[Marginal, ...]
    vine: Vine
    gaussian_vine: Vine

    def scores(self, independent: Floats, dependence: Dependence) -> Floats:
        if dependence == "independent":
            return independent
        if dependence == "comonotone":
            return np.broadcast_to(independent[..., :1], independent.shape)
        return (self.vine if dependence == "vine" else self.gaussian_vine).join(independent)


class ErrorModel(Record):
    """Fitted to the regions of a history that have any error, for slots of one length."""

    format_version: Literal[1] = 1
    source: str
    regions: tuple[str, ...]
    errors: Joint
    persistence: tuple[float, ...]  # slot-to-slot correlation of each independent score
    # For `step = "change"`: error = carry * previous error + drag * forecast's change + innovation.
    innovations: Joint | None = None
    carry: tuple[float, ...] = ()
    drag: tuple[float, ...] = ()

    def without_persistence(self) -> Self:
        """Each slot keeps its distribution."""
        return self.model_copy(update={"persistence": (0.0,) * len(self.regions)})


@dataclass(frozen=True, eq=False)
class Exposure:
    """The renewables that errors fall on."""

    lender: Ints  # [region], the model's region that lends its errors, or NO_ERROR
    forecast_mw: Floats  # [slot, region]
    capacity_mw: Floats  # [slot, region]


@dataclass(frozen=True, eq=False)
class Draws:
    """Both are [sample, slot, region], or of one slot; a shortfall is positive."""

    error_mw: Floats  # forecast minus actual
    step_mw: Floats  # what hits the system at once


def scaled(
    error_mw: Floats, step_mw: Floats, factor: Floats, forecast_mw: Floats, step: Step
) -> Draws:
    """Multiply errors. No shortfall can be more than what was forecast."""
    error_mw = np.minimum(error_mw * factor, forecast_mw)
    return Draws(error_mw, error_mw if step == "error" else step_mw * factor)


def normals_shape(model: ErrorModel, slots: int) -> tuple[int, int]:
    """The draws that one day takes: the moment before it, and each slot."""
    return slots + 1, len(model.regions)


def persist(normals: Floats, persistence: Floats) -> Floats:
    """Correlate [sample, time, region] normals in time, leaving each a standard normal."""
    scores = np.empty_like(normals)
    for region, correlation in enumerate(persistence):
        shocks = normals[:, :, region] * np.sqrt(1 - correlation**2)
        shocks[:, 0] = normals[:, 0, region]
        scores[:, :, region] = lfilter([1], [1, -correlation], shocks, axis=1)
    return scores


def draw(model: ErrorModel, exposure: Exposure, normals: Floats, dependence: Dependence) -> Draws:
    """Turn [sample, *normals_shape] normals into errors that keep output within 0 and capacity."""
    forecast_mw, capacity_mw = exposure.forecast_mw, exposure.capacity_mw
    level = np.divide(
        forecast_mw, capacity_mw, out=np.zeros_like(forecast_mw), where=capacity_mw > 0
    )
    lowest_mw = np.minimum(forecast_mw - capacity_mw, 0)

    def in_mw(joint: Joint, scores: Floats) -> Floats:
        """Zero where the marginal follows the output, which is known only slot by slot."""
        slots = scores.shape[1]
        shares = np.zeros((len(scores), slots, len(exposure.lender)))
        for region, lender in enumerate(exposure.lender):
            if lender != NO_ERROR and not joint.marginals[lender].follows_output:
                marginal = joint.marginals[lender]
                shares[:, :, region] = marginal.error(scores[:, :, lender], level[:slots, region])
        return shares * capacity_mw[:slots]

    if model.innovations is None:
        independent = persist(normals, np.array(model.persistence))[:, 1:]
        scores = model.errors.scores(independent, dependence)
        error_mw = np.clip(in_mw(model.errors, scores), lowest_mw, forecast_mw)
        return Draws(error_mw, error_mw)

    carry, drag = (
        np.array([*values, 0.0])[exposure.lender] for values in (model.carry, model.drag)
    )
    scores = model.errors.scores(normals[:, :1], dependence)
    previous_mw = np.clip(in_mw(model.errors, scores)[:, 0], lowest_mw[0], forecast_mw[0])
    scores = model.innovations.scores(normals[:, 1:], dependence)
    error_mw = in_mw(model.innovations, scores)
    followers = [
        (region, lender, model.innovations.marginals[lender])
        for region, lender in enumerate(exposure.lender)
        if lender != NO_ERROR and model.innovations.marginals[lender].follows_output
    ]
    error_mw[:, 1:] += drag * np.diff(forecast_mw, axis=0)
    step_mw = np.empty_like(error_mw)
    for slot in range(len(forecast_mw)):
        unbounded_mw = carry * previous_mw + error_mw[:, slot]
        for region, lender, marginal in followers:
            if (full_mw := capacity_mw[slot, region]) > 0:
                expected = level[slot, region] - unbounded_mw[:, region] / full_mw
                innovation = marginal.error_at_own_levels(scores[:, slot, lender], expected)
                unbounded_mw[:, region] += innovation * full_mw
        error_mw[:, slot] = np.clip(unbounded_mw, lowest_mw[slot], forecast_mw[slot])
        step_mw[:, slot] = error_mw[:, slot] - previous_mw
        previous_mw = error_mw[:, slot]
    return Draws(error_mw, step_mw)
