"""What PSS/E's DC lines draw from their two buses at their set points."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

from testbed.importers.psse.raw import RawFile, RawRecord
from testbed.importers.psse.records import Fields

_BLOCKED, _POWER = 0, 1  # of MDC; 2 is a current
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2  # of a VSC's TYPE
_KILO = 1000
MVAR_PER_MW = 0.5  # what a line-commutated converter usually draws


class DcLine(NamedTuple):
    name: str
    buses: tuple[int, int]
    drawn_mva: tuple[complex, complex] | None  # None while it is out of service
    limit_mw: float = 0.0
    holds_pu: tuple[float, float] = (0.0, 0.0)  # the AC voltage that each end holds, or 0


def dc_lines(raw: RawFile, known: Container[int]) -> Iterator[DcLine]:
    yield from (_two_terminal(record, known) for record in raw.sections["two-terminal DC line"])
    yield from (_vsc(record, known) for record in raw.sections["VSC DC line"])


def _two_terminal(record: RawRecord, known: Container[int]) -> DcLine:
    head, rectifier, inverter = record
    name, buses = head.text("NAME"), (rectifier.bus("IP", known), inverter.bus("IP", known))
    if (mode := head.code("MDC", range(3), _BLOCKED)) == _BLOCKED:
        return DcLine(name, buses, None)
    line_ohm, order, held_kv = head.size("RDC"), head.number("SETVL"), head.positive("VSCHD")
    # VSCHD holds at RCOMP along the line from the inverter. A negative order is the inverter's.
    from_held_ohm = line_ohm - head.size("RCOMP", 0), -head.size("RCOMP", 0)
    if mode == _POWER:
        current_ka = _current_ka(head, "SETVL", abs(order), held_kv, from_held_ohm[order < 0])
    else:
        current_ka = abs(order) / _KILO
    sent_mw, received_mw = (current_ka * (held_kv + ohm * current_ka) for ohm in from_held_ohm)
    drawn = sent_mw * complex(1, MVAR_PER_MW), received_mw * complex(-1, MVAR_PER_MW)
    return DcLine(name, buses, drawn, sent_mw)


def _current_ka(row: Fields, name: str, power_mw: float, held_kv: float, ohm: float) -> float:
    """Of power = current (held + resistance current)."""
    if (square := held_kv**2 + 4 * ohm * power_mw) < 0:
        raise row.fault(name, f"a power that the line can carry at {held_kv:g} kV")
    return 2 * power_mw / (held_kv + math.sqrt(square))


def _vsc(record: RawRecord, known: Container[int]) -> DcLine:
    head, *ends = record
    name, buses = head.text("NAME"), (ends[0].bus("IBUS", known), ends[1].bus("IBUS", known))
    types = [end.code("TYPE", range(3), 0) for end in ends]
    if not (head.is_on("MDC") and all(types)):
        return DcLine(name, buses, None)
    if types[0] == types[1]:
        raise ends[1].fault("TYPE", f"{3 - types[0]}: one end holds the voltage, and one the power")
    ordered, held = (ends[types.index(kind)] for kind in (_HOLDS_POWER, _HOLDS_VOLTAGE))
    fed_mw, held_kv = ordered.number("DCSET"), held.positive("DCSET")
    current_ka = abs(fed_mw) / held_kv
    lost_mw = head.size("RDC", 0) * current_ka**2
    for end in ends:
        lost_kw = end.size("ALOSS", 0) + end.size("BLOSS", 0) * current_ka * _KILO
        lost_mw += max(lost_kw, end.size("MINLOSS", 0)) / _KILO
    first, second = (
        _terminal(end, -fed_mw if end is ordered else fed_mw + lost_mw) for end in ends
    )
    limit_mw = max(min(end.size("SMAX", 0) for end in ends), abs(fed_mw))
    return DcLine(name, buses, (first[0], second[0]), limit_mw, (first[1], second[1]))


def _terminal(end: Fields, drawn_mw: float) -> tuple[complex, float]:
    """What it draws, and the voltage that it holds. ACSET is that, or else a power factor."""
    if end.code("MODE", range(1, 3), 1) == 1:
        return drawn_mw, end.positive("ACSET", 1)
    if not 0 < abs(factor := end.number("ACSET", 1)) <= 1:
        raise end.fault("ACSET", "a power factor, since MODE is 2")
    return drawn_mw * complex(1, math.sqrt(1 - factor**2) / factor), 0.0
