"""GGOV1's speed loop, reduced to the stages of a response.

The loop is linearised at the file's output. Its frequency response has four poles or more, and the
stages' leads, lags and delay are those that come closest to it, by least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from testbed.arrays import Floats
from testbed.importers.psse.records import Fields

# Of Rselect: what the droop is taken from.
_ELECTRICAL_POWER, NO_DROOP, _VALVE_STROKE, _GOVERNOR_OUTPUT = 1, 0, -1, -2

_RAD_PER_S = np.geomspace(0.05, 2, 24)  # a system's frequency swings with periods of 3 s to 2 min
_STEADY_RAD_PER_S = 1e-9
# Of the times in `Stages`. Anything quicker would only shorten the simulator's step.
_BOUNDS_S = (0.05, 0.05, -10, 0.05, 0), (1e4, 1e4, 10, 10, 10)
_NEGLIGIBLE_DELAY_S = 0.02
_DECIMALS = 3


class Stages(NamedTuple):
    """After the actuator's lag. The first is the integrator under its droop."""

    gain: float  # for each unit of speed, per unit of the turbine's rating
    lead_s: float
    lag_s: float
    second_lead_s: float
    second_lag_s: float
    delay_s: float  # the engine's, and the phase that real poles can't give
    misfit: float  # the root mean square of the frequency response's relative error


def reduce_loop(given: Fields, valve_pu: float, inertia_s: float) -> Stages | None:
    """`inertia_s` is on the turbine's rating. None without a steady gain."""
    gain = _power(given, valve_pu, inertia_s, np.array([1j * _STEADY_RAD_PER_S]), 0)[0].real
    if gain <= 0:
        return None
    s = 1j * _RAD_PER_S
    wanted = _power(given, valve_pu, inertia_s, s, given.size("Kimw"))
    wanted *= (1 + s * given.size("Tact")) / gain

    def errors(times_s: Floats) -> Floats:
        lead, lag, second_lead, second_lag, delay = times_s
        stages = (1 + s * lead) / (1 + s * lag) * (1 + s * second_lead) / (1 + s * second_lag)
        return (stages * np.exp(-s * delay) / wanted - 1).view(float)

    # Without the lags in the loop, the first stage would be exactly this.
    reset_s, slowing = 1.0, 1.0
    if given.size("Kigov"):
        reset_s = given.size("Kpgov") / given.size("Kigov")
        slowing = gain / (given.positive("Kturb") * given.size("Kigov"))
    # The second is either the turbine alone, or also the overshoot that a late droop lets through.
    turbine_s = np.array([given.size(name) for name in ("Tc", "Tb", "Teng")])
    late_s = np.array([given.size("Tpelec"), 0, 2 * inertia_s * given.size("R")])
    starts = ([reset_s, reset_s + slowing, *each] for each in (turbine_s, turbine_s + late_s))
    fits = (least_squares(errors, np.clip(start, *_BOUNDS_S), bounds=_BOUNDS_S) for start in starts)
    found = min(fits, key=lambda fit: fit.cost)
    lead, lag, second_lead, second_lag, delay = found.x.round(_DECIMALS).tolist()
    delay = delay if delay > _NEGLIGIBLE_DELAY_S else 0.0
    return Stages(gain, lead, lag, second_lead, second_lag, delay, np.sqrt(2 * found.cost / len(s)))


def _power(
    given: Fields, valve_pu: float, inertia_s: float, s: np.ndarray, reset: float
) -> np.ndarray:
    """The turbine's power for each unit that the speed falls, at these complex frequencies.

    `reset` is the gain of the MW controller, which brings the power back to its set point.
    """

    def lag(name: str) -> np.ndarray:
        return 1 / (1 + s * given.size(name))

    control = given.size("Kpgov") + given.size("Kigov") / s + given.size("Kdgov") * s * lag("Tdgov")
    turbine = given.positive("Kturb") * (1 + s * given.size("Tc")) * lag("Tb")
    turbine *= np.exp(-s * given.size("Teng"))
    starved = valve_pu * given.code("Flag", range(2), 0)  # a shaft-driven fuel pump slows too
    droop, source = given.size("R"), given.integer("Rselect")
    by_power = (reset / s + (droop if source == _ELECTRICAL_POWER else 0)) * lag("Tpelec")
    by_valve = droop * (lag("Tact") if source == _VALVE_STROKE else source == _GOVERNOR_OUTPUT)
    # Electrical power includes what the rotor and Dm give, which the loop takes for a response.
    others = 2 * inertia_s * s + max(given.number("Dm"), 0) - turbine * starved
    fed_back = by_valve + by_power * turbine * lag("Tact")
    valve = lag("Tact") * control * (1 - by_power * others) / (1 + control * fed_back)
    return turbine * (valve - starved)
