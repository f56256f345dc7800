"""What the run file keeps of some events: the worst over their losses, and the surrogate's view."""

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.replay.probing import Probed
from testbed.replay.results import Values
from testbed.replay.setup import SlotEvents
from testbed.security.limits import Limits
from testbed.security.losses import losses_of
from testbed.security.violations import Outcome
from testbed.surrogate.runtime import Prediction, Surrogate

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
    case: Case, worst: Probed, error_mw: Floats, step_mw: Floats, with_shedding: bool
) -> Values:
    names = [*_ALWAYS, *(it.variable for it in losses_of(case).limits[0].judged)]
    names += ["shed_mw"] if with_shedding else []
    values = {
        "forecast_error_mw": error_mw,
        "disturbance_mw": worst.disturbance_mw,
        "worst_loss": worst.worst_loss,
        **{name: getattr(worst.found, name) for name in names},
    }
    if case.spec.uncertainty.step == "change":
        values["error_step_mw"] = step_mw
    if case.judges_rises or (losses_of(case).limit_scale != 1).any():
        values["judged_magnitude"] = worst.magnitudes
    if len(case.rated_ties):
        values["settled_flow_mw"] = worst.settled_flow_mw
    return values


def no_prediction(worst: Probed) -> Prediction:
    nadir_hz, rocof = np.full((2, *worst.severity.shape), np.nan, np.float32)
    return Prediction(nadir_hz, rocof, np.zeros(len(nadir_hz), bool))


def prediction(surrogate: Surrogate, events: SlotEvents) -> Prediction:
    """It has learnt from nominal frequency, so any starting offset is merely added."""
    found = surrogate.predict(events.event_inputs)
    nadir_hz = found.nadir_hz + np.float32(events.batch.initial_hz.sum())
    return Prediction(nadir_hz, found.rocof_hz_per_s, found.out_of_range | (not events.as_trained))


def surrogate_values(case: Case, worst: Probed, predicted: Prediction) -> Values:
    """Each prediction is under the loss that gave the logged value."""
    scale = losses_of(case).limit_scale[worst.worst_loss].astype(np.float32)
    nadir_hz, rocof = predicted.nadir_hz, predicted.rocof_hz_per_s
    guess = Outcome.estimated(nadir_hz * scale[..., 0], rocof * scale[..., 1])
    return {
        "surrogate_nadir_hz": nadir_hz,
        "surrogate_rocof_hz_per_s": rocof,
        "surrogate_out_of_range": predicted.out_of_range,
        "surrogate_false_safe": (worst.severity > 1) & (guess.severity(Limits.of(case.spec)) <= 1),
    }
