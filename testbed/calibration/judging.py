"""What a fit is worth: its error on later events, what it leaves open, and a margin."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from testbed.arrays import Floats
from testbed.calibration.constants import Constant, rounded
from testbed.calibration.fitting import CONFIDENCE, Fit, Model, fit, interval
from testbed.calibration.observing import events_of, extremes_hz
from testbed.calibration.result import Calibration, Confounded, FittedConstant, FittedEvent, HeldOut
from testbed.case.measurements import Measurements
from testbed.case.states import FleetlessCase
from testbed.exceptions import InputError, some_of
from testbed.words import counted

_FITTED_SHARE, _LEAST_TO_HOLD_OUT = 2 / 3, 3
_FURTHEST_FACTOR, _BISECTIONS = 8.0, 12  # to a thousandth of the loss
_HZ_DIGITS = 6
_DRIFTED = 0.15  # a change that is worth a note
_ALIKE = 0.95  # the cosine between two constants' effects
_TIGHT = 0.2  # an interval's width over its value, under which alike effects did no harm
_NARROWED = 0.7  # of the prior's interval, above which the data have said little


def calibrate(
    stated: FleetlessCase,
    case: FleetlessCase,
    constants: Sequence[Constant],
    measured: Measurements,
) -> Calibration:
    """`case` is the `stated` one with any unlisted response that the constants need."""
    model = Model(case, constants, measured)
    if (count := len(model.observed.values_hz)) <= len(constants):
        raise InputError(
            f"{counted(count, 'measurement')} can't settle {counted(len(constants), 'constant')}. "
            "Give more events or their traces, or name fewer constants with --fit"
        )
    found = fit(model)
    fitted_case, factor = model.case_at(found.scores), model.unlisted_factor(found.scores)
    fitted_hz = extremes_hz(case, measured, events_of(fitted_case, measured, factor))
    unfitted_hz = extremes_hz(stated, measured, events_of(stated, measured))
    needed = _needed_factor(fitted_case, measured, factor)
    held_out, later_hz = _hold_out(model, unfitted_hz)
    loss_mw, is_suspect = measured.states.loss_mw.sum(axis=1), found.is_suspect
    times = measured.times
    unlisted_mw = sum(it.max_reserve_mw for it in fitted_case.spec.demand_response)
    events = tuple(
        FittedEvent(
            event=measured.rows[e],
            time=None if times is None else np.datetime_as_string(times[e], "s", "UTC"),
            region=case.region_names[z],
            measured_hz=round(measured.extreme_hz[e, z], _HZ_DIGITS),
            fitted_hz=round(fitted_hz[e, z], _HZ_DIGITS),
            unfitted_hz=round(unfitted_hz[e, z], _HZ_DIGITS),
            held_out_hz=None if np.isnan(later_hz[e, z]) else round(later_hz[e, z], _HZ_DIGITS),
            loss_mw=loss_mw[e],
            implied_loss_mw=rounded(loss_mw[e] * needed[e]),
            unlisted_mw=rounded(factor[e] * unlisted_mw),
            is_suspect=bool(is_suspect[e]),
        )
        for e, z in np.argwhere(~np.isnan(measured.extreme_hz))
    )
    fitted = tuple(_fitted(found, index) for index in range(len(constants)))
    result = Calibration(
        constants=fitted,
        confounded=tuple(_confounded(found, fitted)),
        events=events,
        held_out=held_out,
        mean_error_hz=float(np.nanmean(np.abs(fitted_hz - measured.extreme_hz))),
        model_margin_fraction=_margin(found),
    )
    return result.model_copy(update={"notes": tuple(_notes(result, stated, measured))})


def _fitted(found: Fit, index: int) -> FittedConstant:
    constant, (low, high) = found.model.constants[index], interval(found, index)
    prior_low, prior_high = np.clip([-1.96, 1.96], *constant.bounds)
    return FittedConstant(
        name=constant.name,
        value=rounded(constant.value(found.scores[index])),
        low=rounded(constant.value(low)),
        high=rounded(constant.value(high)),
        start=rounded(constant.stated),
        is_determined=bool(high - low < _NARROWED * (prior_high - prior_low)),
        is_at_bound=bool(np.abs(found.scores[index] - constant.bounds).min() < 0.01),
    )


def _confounded(found: Fit, fitted: Sequence[FittedConstant]) -> Iterator[Confounded]:
    effects = found.slopes / np.linalg.norm(found.slopes, axis=0).clip(min=1e-12)
    for (a, first), (b, second) in combinations(enumerate(fitted), 2):
        likeness = abs(effects[:, a] @ effects[:, b])
        if likeness > _ALIKE and all(
            it.high - it.low > _TIGHT * it.value for it in (first, second)
        ):
            yield Confounded(first=first.name, second=second.name, likeness=likeness)


def _needed_factor(case: FleetlessCase, measured: Measurements, unlisted: Floats | float) -> Floats:
    """On each event's loss, for the model to go as far as was measured in every region."""
    factor, sign = np.ones(len(measured)), np.where(measured.rises, 1, -1)
    for halving in range(1, _BISECTIONS + 1):
        hz = extremes_hz(case, measured, events_of(case, measured, unlisted, factor))
        is_short = (sign * (measured.extreme_hz - hz) > 0).any(axis=1)
        factor *= _FURTHEST_FACTOR ** (np.where(is_short, 1, -1) / 2**halving)
    return factor


def _margin(found: Fit) -> float | None:
    """A one-sided prediction bound on the next event's factor, which is taken as lognormal.

    An unlisted response that has been shrinking is taken to go on so for a year.
    """
    model, kept = found.model, ~found.is_suspect
    factor = model.unlisted_factor(found.scores)
    # By then the case will hold this much more of it than the system has.
    excess = max(factor[0] ** (1 / max(model.measured.age_years[0], 1)), 1)
    needed = _needed_factor(model.case_at(found.scores), model.measured, factor * excess)
    logs, used = np.log(needed[kept]), found.used_freedom[found.noise.is_size][kept].sum()
    if (freedom := len(logs) - max(used, 1)) < 2:
        return None
    spread = np.sqrt(np.sum((logs - logs.mean()) ** 2) / freedom * (1 + max(used, 1) / len(logs)))
    bound = np.expm1(logs.mean() + stdtrit(freedom, CONFIDENCE) * spread)
    return max(np.ceil(100 * bound) / 100, 0.0)


def _hold_out(model: Model, unfitted_hz: Floats) -> tuple[HeldOut | None, Floats]:
    """Fit the earlier events alone. Also gives the later ones' predictions, among NaN."""
    measured, later_hz = model.measured, np.full(unfitted_hz.shape, np.nan)
    if len(measured) < _LEAST_TO_HOLD_OUT:
        return None, later_hz
    cut = round(_FITTED_SHARE * len(measured))
    earlier, later = measured.at(slice(cut)), measured.at(slice(cut, None))
    early = fit(Model(model.case, model.constants, earlier))
    case = early.model.case_at(early.scores)
    later_hz[cut:] = extremes_hz(case, later, events_of(case, later))
    margin = _margin(early)
    sign = np.where(measured.rises, 1, -1)
    constant_hz = sign * np.nanmean((sign * measured.extreme_hz)[:cut])

    def error_hz(predicted_hz: Floats) -> float:
        return float(np.nanmean(np.abs(predicted_hz - measured.extreme_hz)[cut:]))

    held_out = HeldOut(
        events=len(later),
        fitted_error_hz=error_hz(later_hz),
        unfitted_error_hz=error_hz(unfitted_hz),
        constant_error_hz=error_hz(constant_hz),
        optimism_hz=np.nanmean(sign * (measured.extreme_hz - later_hz)),
        beyond_margin=None
        if margin is None
        else int(np.sum(_needed_factor(case, later, 1.0) > 1 + margin)),
    )
    return held_out, later_hz


def _notes(result: Calibration, stated: FleetlessCase, measured: Measurements) -> Iterator[str]:
    margin, security = result.model_margin_fraction, stated.spec.security
    if pairs := [f"{it.first} from {it.second}" for it in result.confounded]:
        yield (
            f"The data can't tell {', nor '.join(pairs)}. One can make up for the other, so use "
            "them together."
        )
    for it in result.constants:
        if it.is_at_bound:
            yield f"{it.name} is at its bound, so it may stand in for what the case lacks."
        elif not it.is_determined:
            yield (
                f"The data say little of {it.name}: it rests mostly on its initial value, "
                f"{it.start:g}."
            )
    for each in {it.event: it for it in result.events if it.is_suspect}.values():
        is_worse = each.implied_loss_mw / each.loss_mw > 1 + (margin or 0)
        yield (
            f"Event {each.event}{f' ({each.time})' if each.time else ''} counts for little: it "
            f"looks like a loss of {each.implied_loss_mw:,.0f} MW, not {each.loss_mw:,.0f}."
            + (" If its size is right, the margin does not cover it." if is_worse else "")
        )
    first, last = result.events[0], result.events[-1]
    if abs(last.unlisted_mw - first.unlisted_mw) > _DRIFTED * first.unlisted_mw:
        yield (
            f"The unlisted response seems to have gone from {first.unlisted_mw:,.0f} MW to "
            f"{last.unlisted_mw:,.0f}. The case holds the latest: fit again as events come in."
        )
    if not (held := result.held_out):
        yield f"With fewer than {_LEAST_TO_HOLD_OUT} events, none is held out to test the fit."
    else:
        rivals = {"the unfitted case": held.unfitted_error_hz, "a constant": held.constant_error_hz}
        if better := [name for name, hz in rivals.items() if hz <= held.fitted_error_hz]:
            yield f"On the later events, the fit does no better than {some_of(better)}."
    if measured.times is None and held:
        yield "There is no column 'time', so the rows are taken to be in time order, with no drift."
    if (furthest_hz := np.nanmax(np.abs(measured.extreme_hz))) < security.nadir_limit_hz:
        yield (
            f"No event went beyond {furthest_hz:.2f} Hz. From there to the limit of "
            f"{security.nadir_limit_hz:g} Hz the fit is untested."
        )
    if security.model_margin_fraction or security.prefault_hz:
        yield "The case keeps its own margin and prefault_hz. They play no part in the fit."
    if margin is not None and margin > 1:
        yield "The model errs by more than any margin can cover. Don't rely on it."
