"""The most probable constants under errors with heavy tails, and their profile intervals.

The unknowns are scores, each with a standard normal prior: one for each constant, and then some
for how the unlisted response has drifted up to the last event.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares, minimize_scalar
from scipy.special import stdtrit

from testbed.arrays import Bools, Floats
from testbed.calibration.constants import AMOUNT, Constant, with_values
from testbed.calibration.observing import Observations, events_of
from testbed.case.measurements import Measurements
from testbed.case.states import FleetlessCase
from testbed.dynamics.batch import ACCURACY_HZ

CONFIDENCE = 0.95
_FREEDOM = 4  # of Student's t, the usual choice for robust regression (Lange, Little, Taylor 1989)
_SUSPECT_SCALES = 4  # about 3.3 standard deviations of normal errors
# What operators buy changes from year to year. These are assumed standard deviations of the
# unlisted response's logarithm: of a steady trend, and of a random walk around it.
_TREND_PER_YEAR, _WALK_IN_A_YEAR = 0.25, 0.2
_KNOTS = 4
# Until the events tell, errors are this share of the change of frequency, within a factor of e.
_USUAL_ERROR = 0.1
_NUDGE = 0.02  # of a score or a factor, for a slope; well above the simulator's own roughness
_MOST_ROUNDS, _SETTLED = 8, 0.05


class Model:
    """The observations that some scores predict."""

    def __init__(
        self, case: FleetlessCase, constants: Sequence[Constant], measured: Measurements
    ) -> None:
        self.case, self.constants, self.measured = case, constants, measured
        self.observed = Observations(measured)
        drifts = any(place[-1] == AMOUNT for it in constants for place in it.shares)
        self._drift = _drift_basis(measured.age_years * drifts)
        free = [(-np.inf, np.inf)] * self._drift.shape[1]
        self.bounds = np.array([*(it.bounds for it in constants), *free])
        self._predicted = lru_cache(maxsize=4)(self._predict)

    def case_at(self, scores: Floats) -> FleetlessCase:
        values = [it.value(score) for it, score in zip(self.constants, scores, strict=False)]
        return with_values(self.case, self.constants, values)

    def unlisted_factor(self, scores: Floats) -> Floats:
        """[event]; 1 for the last."""
        return np.exp(self._drift @ scores[len(self.constants) :])

    def _predict(self, scores: tuple[float, ...], unlisted: float, loss: float) -> Floats:
        case, factor = self.case_at(np.array(scores)), self.unlisted_factor(np.array(scores))
        batch = events_of(case, self.measured, factor * unlisted, loss)
        return self.observed.predicted_hz(case, batch)

    def errors_hz(self, scores: Floats, unlisted: float = 1.0, loss: float = 1.0) -> Floats:
        return self._predicted(tuple(scores), unlisted, loss) - self.observed.values_hz

    def slopes_hz(self, scores: Floats, free: Bools) -> Floats:
        """[observation, free score]"""
        errors_hz, count = self.errors_hz(scores), len(self.constants)
        columns = []
        for index in np.flatnonzero(free[:count]):
            step = _NUDGE if scores[index] + _NUDGE < self.bounds[index, 1] else -_NUDGE
            nudged = scores + step * (np.arange(len(scores)) == index)
            columns.append((self.errors_hz(nudged) - errors_hz)[:, None] / step)
        if self._drift.size:  # an event depends on its own factor alone, so one nudge serves all
            by_factor = (self.errors_hz(scores, unlisted=np.exp(_NUDGE)) - errors_hz) / _NUDGE
            columns.append(by_factor[:, None] * self._drift[self.observed.event])
        return np.hstack(columns)


def _drift_basis(age_years: Floats) -> Floats:
    """From scores to each event's logarithm, [event, score]. It is linear between a few knots."""
    if not age_years.any():
        return np.zeros((len(age_years), 0))
    knots = np.linspace(0, age_years.max(), _KNOTS + 1)
    ages = knots[1:]
    covariance = _TREND_PER_YEAR**2 * np.outer(ages, ages)
    covariance += _WALK_IN_A_YEAR**2 * np.minimum.outer(ages, ages)
    at_knots = np.vstack([np.zeros(_KNOTS), np.linalg.cholesky(covariance)])
    return np.column_stack([np.interp(age_years, knots, column) for column in at_knots.T])


class _Noise(NamedTuple):
    """A wrong loss moves all of an event's observations together. So they are rotated: into one
    error of size, and the rest, which are errors of shape. Each kind has a scale of its own.
    """

    rotation: sparse.csr_array  # [error, observation]
    is_size: Bools  # [error]; these are in the events' order
    scale_hz: Floats  # [error]

    def standard(self, values_hz: Floats) -> Floats:
        return ((self.rotation @ values_hz).T / self.scale_hz).T


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    scores: Floats
    noise: _Noise
    slopes: Floats  # [error, score], in scales

    @property
    def leverage(self) -> Floats:
        """[error]; they add up to the number of unknowns that the data have settled."""
        return np.sum(self.slopes @ self.covariance * self.slopes, axis=1)

    @property
    def covariance(self) -> Floats:
        """Of the scores, were the model linear."""
        information = self.slopes.T @ self.slopes * (_FREEDOM + 1) / (_FREEDOM + 3)
        return np.linalg.inv(information + np.eye(len(self.scores)))

    @property
    def used_freedom(self) -> Floats:
        return self.leverage * (_FREEDOM + 1) / (_FREEDOM + 3)

    @property
    def is_suspect(self) -> Bools:
        """[event]"""
        errors = self.noise.standard(self.model.errors_hz(self.scores))
        return np.abs(errors[self.noise.is_size]) > _SUSPECT_SCALES


def fit(model: Model) -> Fit:
    """Find the scores and the errors' scales in turn."""
    scores = np.clip(0.0, model.bounds[:, 0] + _NUDGE, model.bounds[:, 1] - _NUDGE)
    free = np.ones(len(scores), bool)
    noise = _noise(model, scores, None)
    for _ in range(_MOST_ROUNDS):
        scores = _optimum(model, noise, scores, free)[0]
        found = Fit(model, scores, noise, noise.standard(model.slopes_hz(scores, free)))
        noise = _noise(model, scores, found.used_freedom)
        if np.abs(np.log(change := noise.scale_hz / found.noise.scale_hz)).max() < _SETTLED:
            break
    return replace(found, noise=noise, slopes=found.slopes / change[:, None])


def _noise(model: Model, scores: Floats, used_freedom: Floats | None) -> _Noise:
    errors_hz, event = model.errors_hz(scores), model.observed.event
    by_loss_hz = (model.errors_hz(scores, loss=1 + _NUDGE) - errors_hz) / _NUDGE
    order = np.argsort(event, kind="stable")
    blocks = [
        np.linalg.qr(by_loss_hz[own, None], "complete").Q.T / np.sqrt(len(own))
        for own in np.split(order, np.cumsum(np.bincount(event))[:-1])
    ]
    rotation = sparse.csr_array(sparse.block_diag(blocks))[:, np.argsort(order)]
    is_size, scale_hz = np.diff(event[order], prepend=-1) > 0, np.zeros(len(event))
    change_hz = model.observed.values_hz - model.measured.states.initial_hz[event, 0]
    usual_hz = max(_USUAL_ERROR * np.median(np.abs(change_hz)), ACCURACY_HZ)
    for kind in filter(np.any, (is_size, ~is_size)):
        used = 0 if used_freedom is None else used_freedom[kind].sum()
        scale_hz[kind] = _scale_hz((rotation @ errors_hz)[kind], kind.sum() - used, usual_hz)
    return _Noise(rotation, is_size, scale_hz)


def _deviance(errors: Floats) -> Floats:
    return (_FREEDOM + 1) * np.log1p(errors**2 / _FREEDOM)


def _scale_hz(errors_hz: Floats, freedom: float, usual_hz: float) -> float:
    def cost(log_hz: float) -> float:
        prior = (log_hz - np.log(usual_hz)) ** 2
        return _deviance(errors_hz / np.exp(log_hz)).sum() + 2 * freedom * log_hz + prior

    return float(np.exp(minimize_scalar(cost, bounds=np.log([ACCURACY_HZ, 50])).x))


def _optimum(model: Model, noise: _Noise, start: Floats, free: Bools) -> tuple[Floats, float]:
    """With the others held at their start. Also gives twice the negative log of the posterior."""

    def whole(some: Floats) -> Floats:
        scores = start.copy()
        scores[free] = some
        return scores

    def residuals(some: Floats) -> Floats:
        errors = noise.standard(model.errors_hz(whole(some)))
        return np.r_[np.sign(errors) * np.sqrt(_deviance(errors)), whole(some)]

    def jacobian(some: Floats) -> Floats:
        errors = np.abs(noise.standard(model.errors_hz(whole(some)))).clip(min=1e-6)
        weight = (_FREEDOM + 1) * errors / (_FREEDOM + errors**2) / np.sqrt(_deviance(errors))
        slopes = noise.standard(model.slopes_hz(whole(some), free))
        return np.vstack([weight[:, None] * slopes, np.eye(len(start))[:, free]])

    if not free.any():
        return start, float(np.sum(residuals(start[free]) ** 2))
    # A hundredth of a unit of deviance is far inside any interval.
    tolerance = 0.01 / len(noise.scale_hz)
    bounds = tuple(model.bounds[free].T)
    found = least_squares(
        lambda step: residuals(start[free] + step),
        0 * start[free],
        lambda step: jacobian(start[free] + step),
        tuple(it - start[free] for it in bounds),
        ftol=tolerance,
        xtol=1e-3,
        max_nfev=30,
    )
    return whole(start[free] + found.x), 2 * found.cost


def interval(found: Fit, index: int) -> tuple[float, float]:
    """Of a constant's score: how far it can go, with the others refitted, and still fit."""
    model, covariance = found.model, found.covariance
    freedom = max(len(found.slopes) - found.used_freedom.sum(), _FREEDOM)
    wanted = stdtrit(freedom, (1 + CONFIDENCE) / 2)
    others = np.arange(len(found.scores)) != index
    least = _optimum(model, found.noise, found.scores, others & False)[1]

    def end(way: int) -> float:
        move = way * wanted * covariance[index] / np.sqrt(covariance[index, index])
        within, beyond = (0.0, 0.0), None  # how far, and the root of the deviance that it adds
        for _ in range(_MOST_ROUNDS):
            start = np.clip(found.scores + move, *model.bounds.T)
            scores, deviance = _optimum(model, found.noise, start, others)
            move, root = scores - found.scores, np.sqrt(max(deviance - least, 0))
            far = abs(move[index])
            if (root < wanted and scores[index] in model.bounds[index]) or not far:
                return scores[index]
            within, beyond = ((far, root), beyond) if root < wanted else (within, (far, root))
            if beyond:
                aim = np.interp(wanted, *np.transpose([within, beyond])[::-1])
            else:
                aim = far * wanted / max(root, wanted / 3)
            move *= aim / far
            if abs(root / wanted - 1) < _SETTLED:
                break
        return found.scores[index] + move[index]

    return end(-1), end(1)
