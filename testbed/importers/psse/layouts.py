"""The fields of a raw file's lines, by version. A last "..." allows any more."""

from typing import NamedTuple

from testbed.importers.psse.records import positions

VERSIONS = 32, 33, 34, 35
SWITCH, CORRECTION = "system switching device", "impedance correction table"
POINTS_PER_LINE = 6  # of a correction table, from version 34 on

_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
# The first of the twelve ratings keeps its name of version 33.
_MORE_RATINGS = " ".join(f"RATE{n}" for n in range(2, 13))
_POINTS = " ".join(f"T{n} F{n} Im(F{n})" for n in range(1, POINTS_PER_LINE + 1))
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_TAP_CONTROL = "RMA RMI VMA VMI NTP TAB CR CX CNXA"

# In the file's order, with the fields of each record's first line.
_SECTIONS = {
    "bus": "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT",
    "fixed shunt": "I ID STATUS GL BL",
    "generator": f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF",
    "branch": f"I J CKT R X B RATEA RATEB RATEC GI BI GJ BJ ST MET LEN {_OWNERS}",
    SWITCH: "",  # not before version 34
    "transformer": f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP",
    "area": "I ISW PDES PTOL ARNAME",
    "two-terminal DC line": "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI METER DCVMIN ITMX ACC",
    "VSC DC line": f"NAME MDC RDC {_OWNERS}",
    CORRECTION: "I " + " ".join(f"T{n} F{n}" for n in range(1, 12)),
    "multi-terminal DC line": "NAME NCONV NDCBS NDCLN MDC ...",
    "multi-section line": "I ...",
    "zone": "I ZONAME",
    "inter-area transfer": "ARFROM ARTO TRID PTRAN",
    "owner": "I OWNAME",
    "FACTS device": "NAME I J MODE ...",
    "switched shunt": "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT ...",
}
_FURTHER_LINES = {
    "impedances": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
    "winding": f"WINDV NOMV ANG RATA RATB RATC COD CONT {_TAP_CONTROL}",
    "bridge": "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC IF IT ID XCAP",
    "converter": (
        "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT RMPCT"
    ),
    "points": _POINTS,
    "any": "...",
}
_33 = _SECTIONS | _FURTHER_LINES
# Version 34 puts a substation's node at the end of a line, and 35 beside the bus that it is of.
_34 = _33 | {
    "load": f"{_33['load']} DGENP DGENQ DGENF",
    "generator": f"{_33['generator']} NREG",
    "branch": f"I J CKT R X B NAME RATEA {_MORE_RATINGS} GI BI GJ BJ ST MET LEN {_OWNERS}",
    SWITCH: f"I J CKT X RATEA {_MORE_RATINGS} STAT NSTAT MET STYPE NAME",
    "transformer": f"{_33['transformer']} ZCOD",
    CORRECTION: f"I {_POINTS}",
    "winding": f"WINDV NOMV ANG RATA {_MORE_RATINGS} COD CONT {_TAP_CONTROL} NOD",
    "bridge": f"{_33['bridge']} ND",
    "converter": f"{_33['converter']} NREG",
}
_35 = _34 | {
    "load": f"{_34['load']} LOADTYPE",
    "generator": f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF",
    "switched shunt": "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT ...",
    "winding": f"WINDV NOMV ANG RATA {_MORE_RATINGS} COD CONT NOD {_TAP_CONTROL}",
    "bridge": _33["bridge"].replace(" IC ", " IC ND "),
    "converter": _33["converter"].replace("REMOT", "VSREG NREG"),
}


class Layout(NamedTuple):
    sections: dict[str, dict[str, int]]  # without fields where the version lacks one
    further: dict[str, dict[str, int]]  # the lines that follow a record's first
    has_system_data: bool  # the solver's settings and the ratings' names, before the buses


def layout_of(version: int) -> Layout:
    fields = {34: _34, 35: _35}.get(version, _33)
    sections, further = (
        {kind: positions(fields[kind]) for kind in kinds} for kinds in (_SECTIONS, _FURTHER_LINES)
    )
    return Layout(sections, further, has_system_data=version >= 34)
