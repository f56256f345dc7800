"""PSS/E's turbine governors as responses. Nothing here is fitted."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from testbed.importers.common.turbines import Shape, steam_turbine, water_turbine
from testbed.importers.psse.dyr import Model
from testbed.importers.psse.records import Fields, machine_name

GOVERNORS = {
    "TGOV1": "R T1 VMAX VMIN T2 T3 Dt",
    "IEEEG1": "JBUS JID K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
    "IEESGO": "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN",
    "HYGOV": "R r Tr Tf Tg VELM GMAX GMIN TW At Dturb qNL",
    "GAST": "R T1 T2 T3 AT KT VMAX VMIN Dturb",
}
APPROXIMATED = {
    "IEEEG1": "one reheater, and one lag for the other stages",
    "IEESGO": "one reheater, and one lag for the other stages; the limits hold the valve",
    "HYGOV": "the water column is linear about the file's output, and Tf adds to Tg",
}


class Governor(NamedTuple):
    """Powers are per unit of the base of the machine that the record names."""

    shape: Shape
    gain: float  # for each unit of speed
    least: float
    most: float
    damping: float = 0.0
    rate_up_per_s: float | None = None
    rate_down_per_s: float | None = None
    load_limit: float | None = None


def governors(model: Model, output_pu: float) -> Iterator[tuple[str, Governor]]:
    """With the machine that each drives. A cross-compound turbine drives two."""
    given = model.fields
    yield model.machine, _READERS[model.name](given, output_pu)
    if model.name == "IEEEG1" and given.integer("JBUS") and any(_shares(given, 2)):
        yield machine_name(given.integer("JBUS"), given.text("JID")), _shaft(given, 2)


def _travel(given: Fields, least: str, most: str) -> tuple[float, float]:
    if given.number(most) < given.number(least):
        raise given.fault(most, f"at least {least} ({given.number(least):g})")
    return given.number(least), given.number(most)


def _tgov1(given: Fields, _: float) -> Governor:
    shape: Shape = {"lag_s": given.size("T1"), "lead_s": given.size("T2")}
    shape["reheat_s"] = given.size("T3")
    travel = _travel(given, "VMIN", "VMAX")
    return Governor(shape, 1 / given.positive("R"), *travel, damping=given.size("Dt"))


def _shares(given: Fields, first: int) -> list[float]:
    return [given.size(f"K{n}") for n in range(first, 9, 2)]


def _ieeeg1(given: Fields, _: float) -> Governor:
    if not any(_shares(given, 1)):
        raise given.fault("K1", "above 0, since K3, K5 and K7 are not")
    return _shaft(given, 1)


def _shaft(given: Fields, first: int) -> Governor:
    """The high-pressure shaft has the odd K, and the low-pressure one the even."""
    shares, stages_s = _shares(given, first), [given.size(f"T{n}") for n in range(4, 8)]
    shape = steam_turbine(given.size("T3"), given.size("T2"), given.size("T1"), stages_s, shares)
    total, (least, most) = sum(shares), _travel(given, "PMIN", "PMAX")
    return Governor(
        shape,
        given.size("K") * total,
        least * total,
        most * total,
        rate_up_per_s=given.size("Uo") * total,
        rate_down_per_s=abs(given.number("Uc")) * total,
    )


def _ieesgo(given: Fields, _: float) -> Governor:
    for name in ("K2", "K3"):
        if given.size(name) > 1:
            raise given.fault(name, "a fraction, from 0 to 1")
    reheated, last = given.size("K2"), given.size("K3")
    shares = 1 - reheated, reheated * (1 - last), reheated * last
    stages_s = [given.size(name) for name in ("T4", "T5", "T6")]
    shape = steam_turbine(given.size("T3"), given.size("T2"), given.size("T1"), stages_s, shares)
    return Governor(shape, given.size("K1"), *_travel(given, "PMIN", "PMAX"))


def _hygov(given: Fields, output_pu: float) -> Governor:
    droop, turbine_gain, idle = given.positive("R"), given.positive("At"), given.size("qNL")
    gate, slowing = max(output_pu, 0) / turbine_gain + idle, given.size("r") / droop
    servo_s = given.size("Tf") + given.size("Tg")
    shape = water_turbine(servo_s, given.positive("Tr"), slowing, given.size("TW"), gate, idle)
    least, most = (turbine_gain * (end - idle) for end in _travel(given, "GMIN", "GMAX"))
    # The rate holds the servo, of whose quick moves the transient droop passes only a part.
    rate = given.size("VELM") * turbine_gain * (1 + slowing)
    return Governor(
        shape, turbine_gain / droop, least, most, given.size("Dturb") * gate, rate, rate
    )


def _gast(given: Fields, _: float) -> Governor:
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


_READERS: dict[str, Callable[[Fields, float], Governor]] = {
    "TGOV1": _tgov1,
    "IEEEG1": _ieeeg1,
    "IEESGO": _ieesgo,
    "HYGOV": _hygov,
    "GAST": _gast,
}
