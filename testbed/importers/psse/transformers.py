"""PSS/E's transformers as branches with one tap, per unit of the system's base."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from testbed.importers.psse.layouts import CORRECTION
from testbed.importers.psse.raw import RawFile, RawRecord
from testbed.importers.psse.records import Fields

_PAIRS = "1-2", "2-3", "3-1"
_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # by STAT, counted from 0
_PHASE_CONTROLS = 3, 5  # with these, a correction table is by angle
_W_PER_MW = 1e6


class Winding(NamedTuple):
    """From its bus, through its tap, to the star point or the other bus."""

    bus: int
    impedance_pu: complex
    ratio: float
    shift_degrees: float
    rating_mva: float
    in_service: bool


class Transformer(NamedTuple):
    windings: list[Winding]  # one for a two-winding transformer
    far_bus: int | None  # None for a star point
    magnetising_pu: complex  # at the first winding's bus


def transformer(record: RawRecord, raw: RawFile, base_kv: Mapping[int, float]) -> Transformer:
    head, given, *sides = record
    buses = [head.bus(name, base_kv) for name in "IJK"[: len(sides)]]
    ratios = [_ratio(head, side, base_kv[bus]) for side, bus in zip(sides, buses, strict=True)]
    status = head.code("STAT", range(5 if len(sides) == 3 else 2), 1)
    factors = [
        _correction(sides[n], ratios[n], base_kv[buses[n]], head, raw)
        for n in range(3 if len(sides) == 3 else 1)
    ]
    far_bus = None
    if len(sides) == 3:
        between = [_impedance_pu(head, given, pair, raw.base_mva) for pair in _PAIRS]
        if "ZCOD" in head.names and head.code("ZCOD", range(2), 0):  # it corrects bus to bus
            between, factors = list(np.multiply(between, factors)), [1, 1, 1]
        impedances = [sum(between) / 2 - between[(n + 1) % 3] for n in range(3)]
    else:
        impedances, far_bus = [_impedance_pu(head, given, _PAIRS[0], raw.base_mva)], buses[1]
    windings = [
        Winding(
            buses[n],
            impedance * factors[n],
            ratios[n],
            sides[n].number("ANG", 0),
            sides[n].size("RATA", 0),
            status > 0 and _WINDING_OUT.get(status) != n,
        )
        for n, impedance in enumerate(impedances)
    ]
    if far_bus is not None:  # the second tap moves over to the first, past the impedance
        moved_pu = windings[0].impedance_pu * ratios[1] ** 2
        windings = [windings[0]._replace(impedance_pu=moved_pu, ratio=ratios[0] / ratios[1])]
    return Transformer(windings, far_bus, _magnetising_pu(record, raw.base_mva, base_kv[buses[0]]))


def _nominal_pu(side: Fields, base_kv: float) -> float:
    """A winding's rated voltage, per unit of its bus's."""
    rated_kv = side.size("NOMV", 0)
    if rated_kv and not base_kv:
        raise side.fault("NOMV", "0, since its bus has no BASKV")
    return rated_kv / base_kv if rated_kv else 1.0


def _ratio(head: Fields, side: Fields, base_kv: float) -> float:
    """WINDV is per unit of the bus's voltage, in kV, or per unit of the winding's, by CW."""
    code = head.code("CW", range(1, 4), 1)
    if code != 2:
        return side.positive("WINDV", 1) * (_nominal_pu(side, base_kv) if code == 3 else 1)
    if not base_kv:
        raise head.fault("CW", "1, since one of its buses has no BASKV")
    return side.positive("WINDV", base_kv) / base_kv


def _impedance_pu(head: Fields, given: Fields, pair: str, base_mva: float) -> complex:
    """It is on the system's base, on its own, or a load loss in W and a magnitude, by CZ."""
    code = head.code("CZ", range(1, 4), 1)
    resistance, reactance = given.number(f"R{pair}", 0), given.number(f"X{pair}")
    own_mva = base_mva if code == 1 else given.positive(f"SBASE{pair}", base_mva)
    if code == 3:
        resistance /= _W_PER_MW * own_mva
        if reactance < abs(resistance):
            raise given.fault(f"X{pair}", f"at least the {resistance:.4g} pu of its load loss")
        reactance = math.sqrt(reactance**2 - resistance**2)
    return complex(resistance, reactance) * base_mva / own_mva


def _magnetising_pu(record: RawRecord, base_mva: float, base_kv: float) -> complex:
    """It is an admittance, or a no-load loss in W and an exciting current, by CM."""
    head, given, side = record[:3]
    if head.code("CM", range(1, 3), 1) == 1:
        return complex(head.number("MAG1", 0), head.number("MAG2", 0))
    conductance = head.size("MAG1", 0) / _W_PER_MW / base_mva
    magnitude = head.size("MAG2", 0) * given.positive("SBASE1-2", base_mva) / base_mva
    susceptance = math.sqrt(max(magnitude**2 - conductance**2, 0))
    return complex(conductance, -susceptance) / _nominal_pu(side, base_kv) ** 2


def _correction(side: Fields, ratio: float, base_kv: float, head: Fields, raw: RawFile) -> complex:
    """The factor on a winding's impedance at its present tap or angle."""
    if not (number := side.integer("TAB", 0)):
        return 1.0
    tables = (record for record in raw.sections[CORRECTION] if record[0].integer("I") == number)
    if (table := next(tables, None)) is None:
        raise side.fault("TAB", "0, or a table of the impedance correction data")
    if not (points := {place: factor for place, factor in _points(table) if factor}):
        raise table[0].fault("F1", "above 0")
    if abs(side.integer("COD", 0)) in _PHASE_CONTROLS:
        place = side.number("ANG", 0)
    else:
        place = ratio / (_nominal_pu(side, base_kv) if head.integer("CW", 1) == 3 else 1)
    places = sorted(points)
    return complex(np.interp(place, places, [points[each] for each in places]))


def _points(table: RawRecord) -> Iterator[tuple[float, complex]]:
    """From version 34 on a factor is complex."""
    for row in table:
        for n in (name[1:] for name in row.names if name.startswith("T")):
            imaginary = row.number(f"Im(F{n})", 0) if f"Im(F{n})" in row.names else 0
            yield row.number(f"T{n}", 0), complex(row.size(f"F{n}", 0), imaginary)
