"""PSS/E's turbine governors as responses, from their records alone."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from testbed.importers.common.turbines import (
    Shape,
    shares_to_come,
    steam_turbine,
    water_as_steam,
    water_turbine,
)
from testbed.importers.psse.dyr import Model
from testbed.importers.psse.ggov1 import NO_DROOP, reduce_loop
from testbed.importers.psse.records import Fields

GOVERNORS = {
    "TGOV1": "R T1 VMAX VMIN T2 T3 Dt",
    "IEEEG1": "JBUS JID K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
    "IEESGO": "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN",
    "HYGOV": "R r Tr Tf Tg VELM GMAX GMIN TW At Dturb qNL",
    "GAST": "R T1 T2 T3 AT KT VMAX VMIN Dturb",
    "GGOV1": (
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb "
        "Tc Teng Tfload Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup "
        "Rdown"
    ),
}
APPROXIMATED = {
    "IEEEG1": "one reheater or water column, and one lag for the other stages",
    "IEESGO": "as IEEEG1, with one reheater or water column; the limits hold the valve",
    "HYGOV": "the water column is linear about the file's output, and Tf adds to Tg",
    "GGOV1": "its speed loop is reduced to three lags and a delay, with no acceleration limiter",
}
_NOTABLE_MISFIT = 0.1
_SHORTEST_EXHAUST_LAG_S = 0.1


class UnmodelledError(Exception):
    """A record that PSS/E takes, but that no response can stand for. Its text says why."""


class Shaft(NamedTuple):
    """What a governor drives, at the file's operating point."""

    base_mva: float  # of a cross-compound turbine, the sum of both machines'
    power_mw: float
    kinetic_energy_mws: float
    nominal_hz: float
    is_second: bool  # the low-pressure one of such a turbine


class Governor(NamedTuple):
    """Powers are the turbine's, per unit of its shaft's base."""

    shape: Shape
    gain: float  # for each unit of speed
    least: float
    most: float
    damping: float = 0.0
    rate_up_per_s: float | None = None
    rate_down_per_s: float | None = None
    load_limit: float | None = None
    remarks: Sequence[str] = ()


def read_governor(model: Model, shaft: Shaft) -> Governor:
    return _READERS[model.name](model.fields, shaft)


def _prompt_share(shape: Shape) -> float:
    """A rate limit holds the servo, of whose quick moves a gate's lead and lag pass only this."""
    is_gate = shape.get("limit") == "gate"
    return float(shape["lead_s"]) / float(shape["reheat_s"]) if is_gate else 1.0


def _travel(given: Fields, least: str, most: str) -> tuple[float, float]:
    if given.number(most) < given.number(least):
        raise given.fault(most, f"at least {least} ({given.number(least):g})")
    return given.number(least), given.number(most)


def _tgov1(given: Fields, _: Shaft) -> Governor:
    is_water = given.number("T2") < 0
    lead, lag = ("second_lead_s", "second_lag_s") if is_water else ("lead_s", "reheat_s")
    shape: Shape = {"lag_s": given.size("T1"), lead: given.number("T2"), lag: given.size("T3")}
    travel = _travel(given, "VMIN", "VMAX")
    return Governor(shape, 1 / given.positive("R"), *travel, damping=given.size("Dt"))


def _turbine(given: Fields, stages: Sequence[str], shares: Sequence[float]) -> Shape:
    """Of IEEEG1 or IEESGO. Both also stand for hydro, with a first share that is negative."""
    stages_s = [given.size(name) for name in stages]
    if sum(shares) <= 0:
        raise UnmodelledError("its stages give this machine no power")
    to_come = shares_to_come(shares).round(9)
    columns = sum(bool(time_s) and part > 1 for time_s, part in zip(stages_s, to_come, strict=True))
    if to_come.min() < 0 or columns > 1 or given.number("T2") < 0:
        raise UnmodelledError("its stages are neither a steam turbine nor one water column")
    turbine = water_as_steam if columns else steam_turbine
    return turbine(given.size("T3"), given.size("T2"), given.size("T1"), stages_s, shares)


def _ieeeg1(given: Fields, shaft: Shaft) -> Governor:
    """The high-pressure shaft has the odd K, and the low-pressure one the even."""
    shares = [given.number(f"K{n}") for n in range(1 + shaft.is_second, 9, 2)]
    shape = _turbine(given, ("T4", "T5", "T6", "T7"), shares)
    total, (least, most) = sum(shares), _travel(given, "PMIN", "PMAX")
    return Governor(
        shape,
        given.size("K") * total,
        least * total,
        most * total,
        rate_up_per_s=given.size("Uo") * total / _prompt_share(shape),
        rate_down_per_s=abs(given.number("Uc")) * total / _prompt_share(shape),
    )


def _ieesgo(given: Fields, _: Shaft) -> Governor:
    reheated, last = given.number("K2"), given.number("K3")
    shares = 1 - reheated, reheated * (1 - last), reheated * last
    shape = _turbine(given, ("T4", "T5", "T6"), shares)
    return Governor(shape, given.size("K1"), *_travel(given, "PMIN", "PMAX"))


def _hygov(given: Fields, shaft: Shaft) -> Governor:
    output_pu = shaft.power_mw / shaft.base_mva
    droop, turbine_gain, idle = given.positive("R"), given.positive("At"), given.size("qNL")
    gate, slowing = max(output_pu, 0) / turbine_gain + idle, given.size("r") / droop
    servo_s = given.size("Tf") + given.size("Tg")
    shape = water_turbine(servo_s, given.positive("Tr"), slowing, given.size("TW"), gate, idle)
    least, most = (turbine_gain * (end - idle) for end in _travel(given, "GMIN", "GMAX"))
    rate = given.size("VELM") * turbine_gain / _prompt_share(shape)
    return Governor(
        shape, turbine_gain / droop, least, most, given.size("Dturb") * gate, rate, rate
    )


def _gast(given: Fields, _: Shaft) -> Governor:
    shape: Shape = {
        "lag_s": given.size("T1"),
        "reheat_s": given.size("T2"),
        "load_limit_lag_s": given.positive("T3"),
        "load_limit_gain": given.size("KT"),
    }
    return Governor(
        shape,
        1 / given.positive("R"),
        *_travel(given, "VMIN", "VMAX"),
        damping=given.size("Dturb"),
        load_limit=given.size("AT"),
    )


def _ggov1(given: Fields, shaft: Shaft) -> Governor:
    rating_mw = given.size("Trate") or shaft.base_mva
    turbine_gain, idle = given.positive("Kturb"), given.size("Wfnl")
    least, most = (turbine_gain * (end - idle) for end in _travel(given, "Vmin", "Vmax"))
    has_droop = given.code("Rselect", range(-2, 2), NO_DROOP) != NO_DROOP and given.size("R")
    if given.size("Kigov") and not has_droop:
        raise UnmodelledError("it is isochronous, and a response needs a droop")
    if min(most, given.size("Ldref")) <= 0 or not (given.size("Kpgov") or given.size("Kigov")):
        raise UnmodelledError("it has no gain, or its limits leave it no power")
    valve_pu = max(shaft.power_mw, 0) / rating_mw / turbine_gain + idle
    stages = reduce_loop(given, valve_pu, shaft.kinetic_energy_mws / rating_mw)
    if stages is None:
        raise UnmodelledError("its power does not rise as the speed falls")
    shape: Shape = {
        "lag_s": given.size("Tact"),
        "delay_s": stages.delay_s,
        "deadband_hz": given.size("db") * shaft.nominal_hz,
        "limit": "gate",
        "lead_s": stages.lead_s,
        "reheat_s": stages.lag_s,
        "second_lead_s": stages.second_lead_s,
        "second_lag_s": stages.second_lag_s,
    }
    prompt, scale = _prompt_share(shape), rating_mw / shaft.base_mva
    # The load limiter keeps its mean delay, and the proportional gain that reaches the turbine.
    exhaust_s = given.size("Tfload") + given.size("Tsb") - given.size("Tsa")
    shape["load_limit_lag_s"] = max(exhaust_s, _SHORTEST_EXHAUST_LAG_S)
    shape["load_limit_gain"] = given.size("Kpload") / prompt
    remarks = {
        "GGOV1's MW controller slows its response, but never withdraws it": given.size("Kimw"),
        f"GGOV1's reduction misses its frequency response by over {_NOTABLE_MISFIT:.0%}": (
            stages.misfit > _NOTABLE_MISFIT
        ),
    }
    return Governor(
        shape,
        stages.gain * scale,
        least * scale,
        most * scale,
        damping=max(given.number("Dm"), 0) * scale,
        rate_up_per_s=given.size("Ropen") * turbine_gain * scale / prompt,
        rate_down_per_s=abs(given.number("Rclose")) * turbine_gain * scale / prompt,
        load_limit=given.size("Ldref") * scale,
        remarks=[remark for remark, applies in remarks.items() if applies],
    )


_READERS: dict[str, Callable[[Fields, Shaft], Governor]] = {
    "TGOV1": _tgov1,
    "IEEEG1": _ieeeg1,
    "IEESGO": _ieesgo,
    "HYGOV": _hygov,
    "GAST": _gast,
    "GGOV1": _ggov1,
}
