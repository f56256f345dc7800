"""The keys of a response, from a turbine's own constants."""

from collections.abc import Sequence

import numpy as np

from testbed.arrays import Floats

Shape = dict[str, float | str]


def water_turbine(
    servo_s: float,
    reset_s: float,
    transient_per_permanent_droop: float,
    water_s: float,
    gate_pu: float,
    no_load_flow_pu: float,
) -> Shape:
    """A governor with transient droop, and a rigid water column linearised at this gate."""
    return {
        "lag_s": servo_s,
        "lead_s": reset_s,
        "reheat_s": reset_s * (1 + transient_per_permanent_droop),
        "limit": "gate",
        "second_lead_s": -water_s * max(gate_pu - no_load_flow_pu, 0),
        "second_lag_s": water_s * gate_pu / 2,
    }


def shares_to_come(shares: Sequence[float]) -> Floats:
    """Of the power, the part that passes through each of the stages in series."""
    return np.cumsum(shares[::-1])[::-1] / sum(shares)


def water_as_steam(
    servo_s: float, lead_s: float, lag_s: float, stages_s: Sequence[float], shares: Sequence[float]
) -> Shape:
    """As `steam_turbine`, where a negative share makes one of the stages a water column.

    The lead and lag are then its transient droop. The other stages join the servo.
    """
    still_to_come = shares_to_come(shares)
    delays_s = still_to_come * stages_s
    column = int(np.argmax(delays_s - stages_s))
    servo_s += float(delays_s.sum() - delays_s[column])
    if lead_s and not lag_s:  # a lead needs a lag of its own
        servo_s, lag_s = 0.0, servo_s
    shape: Shape = {
        "lag_s": servo_s,
        "lead_s": lead_s,
        "reheat_s": lag_s,
        "second_lead_s": stages_s[column] - float(delays_s[column]),
        "second_lag_s": stages_s[column],
    }
    return shape | {"limit": "gate"} if lead_s and lag_s else shape


def steam_turbine(
    servo_s: float, lead_s: float, lag_s: float, stages_s: Sequence[float], shares: Sequence[float]
) -> Shape:
    """A servo behind a lead and lag, then stages in series that each give a share of the power.

    The slowest stage is the reheater. The others join it or the lag, which keeps the mean delay.
    """
    still_to_come = shares_to_come(shares)
    reheater = int(np.argmax(np.multiply(stages_s, still_to_come > 0)))
    late = float(still_to_come[reheater])
    reheat_s = float(np.dot(stages_s[reheater:], still_to_come[reheater:])) / late
    lag_s += sum(stages_s[:reheater])
    if lead_s and not lag_s:  # a lead needs a lag of its own
        servo_s, lag_s = 0.0, servo_s
    return {
        "lag_s": servo_s,
        "lead_s": reheat_s * (1 - late),
        "reheat_s": reheat_s,
        "second_lead_s": lead_s,
        "second_lag_s": lag_s,
    }
