"""What the run file keeps of some events: the worst over their losses, and the surrogate's view."""

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.replay.probing import Probe, Probed
from testbed.replay.results import Values
from testbed.replay.setup import SlotEvents
from testbed.security.limits import Limits
from testbed.security.losses import losses_of
from testbed.security.violations import Outcome
from testbed.surrogate.runtime import Prediction, Surrogate
from testbed.uncertainty.model import Draws

_ALWAYS = (
    "nadir_hz",
    "rocof_hz_per_s",
    "zenith_hz",
    "settled_hz",
    "nadir_reached",
    "swing_growing",
    "peak_flow_mw",
    "coi_nadir_hz",
    "coi_rocof_hz_per_s",
)


def simulated_values(
    case: Case, worst: Probed, days: Draws, before_mw: Floats, with_shedding: bool
) -> Values:
    """`before_mw` is each tie's flow before any opens."""
    names = [*_ALWAYS, *(it.variable for it in losses_of(case).limits[0].judged)]
    names += ["shed_mw"] if with_shedding else []
    values = {
        "forecast_error_mw": days.error_mw,
        "disturbance_mw": worst.felt_mw.T,
        "worst_loss": worst.worst_loss.astype(np.int16),
        **{name: worst[name] for name in dict.fromkeys(names)},
    }
    if case.spec.uncertainty.step == "change":
        values["error_step_mw"] = days.step_mw
    if case.judges_rises or (losses_of(case).limit_scale != 1).any():
        values["judged_magnitude"] = worst.magnitudes
    if len(case.rated_ties):
        values["settled_flow_mw"] = worst.settled_flow_mw(before_mw)
    return values


def no_prediction(events: int, regions: int) -> Prediction:
    nadir_hz, rocof = np.full((2, events, regions), np.nan, np.float32)
    return Prediction(nadir_hz, rocof, np.zeros(events, bool))


def prediction(surrogate: Surrogate, events: SlotEvents) -> Prediction:
    """It has learnt from nominal frequency, so any starting offset is merely added."""
    found = surrogate.predict(events.event_inputs)
    nadir_hz = found.nadir_hz + np.float32(events.batch.initial_hz.sum())
    return Prediction(nadir_hz, found.rocof_hz_per_s, found.out_of_range | (not events.as_trained))


def of_the_blamed(each: Prediction, blamed: np.ndarray) -> Prediction:
    """`blamed` is [nadir or RoCoF, event, region], and gives positions in `each`."""
    deepest, steepest = blamed
    return Prediction(
        np.take_along_axis(each.nadir_hz, deepest, 0),
        np.take_along_axis(each.rocof_hz_per_s, steepest, 0),
        each.out_of_range[blamed.swapaxes(1, 2)].any(axis=(0, 1)),
    )


def predicted(surrogate: Surrogate | None, probe: Probe, days: Draws, worst: Probed) -> Prediction:
    """Its nadirs and RoCoFs, each under the loss that gave the simulated one."""
    count, regions = days.step_mw.shape
    if surrogate is None:
        return no_prediction(count, regions)
    if worst.events:
        return prediction(surrogate, worst.events)
    place_of = np.zeros(probe.losses.max() + 1, int)
    place_of[probe.losses] = np.arange(len(probe.losses))
    pairs = place_of[worst.deepest_and_steepest_loss] * count + np.arange(count)[:, None]
    is_wanted = np.zeros(len(probe.losses) * count, bool)
    is_wanted[pairs] = True
    places, picked = np.divmod(np.flatnonzero(is_wanted), count)
    each = no_prediction(len(picked), regions)
    for own, events in probe.events(days, picked, places):
        for name, values in vars(prediction(surrogate, events)).items():
            getattr(each, name)[own] = values
    return of_the_blamed(each, is_wanted.cumsum()[pairs] - 1)


def surrogate_values(case: Case, worst: Probed, predicted: Prediction) -> Values:
    """Each prediction is under the loss that gave the logged value."""
    nadir_hz, rocof = predicted.nadir_hz, predicted.rocof_hz_per_s
    false_safe = worst.severity > 1
    scale = losses_of(case).limit_scale[worst.worst_loss[false_safe]].astype(np.float32)
    guess = Outcome.estimated(nadir_hz[false_safe] * scale[:, 0], rocof[false_safe] * scale[:, 1])
    false_safe[false_safe] = guess.severity(Limits.of(case.spec)) <= 1
    return {
        "surrogate_nadir_hz": nadir_hz,
        "surrogate_rocof_hz_per_s": rocof,
        "surrogate_out_of_range": predicted.out_of_range,
        "surrogate_false_safe": false_safe,
    }
