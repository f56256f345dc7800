"""The records of a PSS/E power flow file, section by section."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from testbed.exceptions import InputError
from testbed.importers.psse.records import LARGEST_FILE_MB, Fields, positions, split_line
from testbed.readers.tables.text import read_text

VERSIONS = 32, 33

_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_HEADER = positions("IC SBASE REV XFRRAT NXFRAT BASFRQ")
_IMPEDANCES = positions("R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR")
_WINDING = positions("WINDV NOMV ANG RATA RATB RATC COD CONT RMA RMI VMA VMI NTP TAB CR CX CNXA")
_BRIDGE = positions("IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC IF IT ID XCAP")
_CONVERTER = positions(
    "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT RMPCT"
)
# In the file's order, with the fields of each record's first line. A last "..." allows any more.
_SECTIONS = {
    "bus": "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT",
    "fixed shunt": "I ID STATUS GL BL",
    "generator": (
        f"I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB {_OWNERS} WMOD WPF"
    ),
    "branch": f"I J CKT R X B RATEA RATEB RATEC GI BI GJ BJ ST MET LEN {_OWNERS}",
    "transformer": f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP",
    "area": "I ISW PDES PTOL ARNAME",
    "two-terminal DC line": "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI METER DCVMIN ITMX ACC",
    "VSC DC line": f"NAME MDC RDC {_OWNERS}",
    "impedance correction table": "I " + " ".join(f"T{n} F{n}" for n in range(1, 12)),
    "multi-terminal DC line": "NAME NCONV NDCBS NDCLN MDC ...",
    "multi-section line": "I ...",
    "zone": "I ZONAME",
    "inter-area transfer": "ARFROM ARTO TRID PTRAN",
    "owner": "I OWNAME",
    "FACTS device": "NAME I J MODE ...",
    "switched shunt": "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT ...",
}
_NEEDED_THROUGH = "transformer"  # a file may stop after it without a Q

RawRecord = list[Fields]  # one for each of its lines


@dataclass(frozen=True)
class RawFile:
    path: Path
    base_mva: float
    nominal_hz: int | None
    sections: dict[str, list[RawRecord]]
    unread_lines: list[int]  # of GNE devices and induction machines

    def rows(self, section: str) -> list[Fields]:
        """The first line of each record."""
        return [record[0] for record in self.sections[section]]


class _Lines:
    def __init__(self, path: Path, texts: list[tuple[int, str]]) -> None:
        self._path, self._texts, self.line = path, iter(texts), 3
        self.has_quit = False

    def __iter__(self) -> Iterator[list[str]]:
        """The values of each further line that has any, up to a Q."""
        while not self.has_quit and (values := self._next()):
            self.has_quit = values[0].upper() == "Q" and not any(values[1:])
            if any(values) and not self.has_quit:
                yield values

    def _next(self) -> list[str]:
        for line, text in self._texts:
            if values := split_line(text, self._path, line)[0]:
                self.line = line
                return values
        return []

    def named(self, kind: str, names: dict[str, int], values: list[str]) -> Fields:
        if any(values[len(names) :]) and "..." not in names:
            raise InputError(
                f"{self._path}, line {self.line}: this {kind} has {len(values)} values, but should "
                f"have at most {len(names)}. Check for decimal commas, for a name without quotes, "
                "and that each section above ends with a 0"
            )
        return Fields(self._path, kind, names, values, [self.line])

    def following(self, kind: str, names: dict[str, int]) -> Fields:
        """A record's further line, which may leave every value to its default."""
        if values := self._next():
            return self.named(kind, names, values)
        raise InputError(f"{self._path} is cut off at line {self.line}, inside a {kind}")


def read_raw(path: Path) -> RawFile:
    numbered = enumerate(read_text(path, LARGEST_FILE_MB).split("\n"), 1)
    texts = [(line, text) for line, text in numbered if not text.lstrip().startswith("@!")]
    first = next((at for at, (_, text) in enumerate(texts) if text.strip()), None)
    if first is None:
        raise InputError(f"{path} holds only comments")
    line, text = texts[first]
    header = Fields(path, "case identification", _HEADER, split_line(text, path, line)[0], [line])
    if header.integer("IC", 0):
        raise header.fault("IC", "0. A file of changes can't be read without its base case")
    if header.integer("REV", 0) not in VERSIONS:
        raise header.fault("REV", "32 or 33. In PSS/E, save the case as raw data of version 33")
    if (nominal_hz := header.number("BASFRQ", 0)) not in (0, 50, 60):
        raise header.fault("BASFRQ", "50 or 60")
    lines = _Lines(path, texts[first + 3 :])  # two lines of free text follow the first
    sections = _sections(lines, path)
    unread = [lines.line for values in lines if values[0] != "0"]
    return RawFile(path, header.positive("SBASE", 100), int(nominal_hz) or None, sections, unread)


def _sections(lines: _Lines, path: Path) -> dict[str, list[RawRecord]]:
    sections: dict[str, list[RawRecord]] = {kind: [] for kind in _SECTIONS}
    needed = True
    for kind, records in sections.items():
        names = positions(_SECTIONS[kind])
        for values in lines:
            if values[0] == "0":
                break
            head = lines.named(kind, names, values)
            records.append([head, *(lines.following(*each) for each in _further_lines(head))])
        else:
            if (needed or records) and not lines.has_quit:
                raise InputError(
                    f"{path} is cut off at line {lines.line}, in the {kind} data. A section ends "
                    "with a 0, and the file with a Q"
                )
        needed &= kind != _NEEDED_THROUGH
    return sections


def _further_lines(head: Fields) -> Iterator[tuple[str, dict[str, int]]]:
    if head.kind == "transformer":
        yield "transformer's impedances", _IMPEDANCES
        for winding in range(1, 4 if head.integer("K", 0) else 3):
            yield f"transformer's winding {winding}", _WINDING
    elif head.kind == "two-terminal DC line":
        yield from (("rectifier", _BRIDGE), ("inverter", _BRIDGE))
    elif head.kind == "VSC DC line":
        yield from [("VSC converter", _CONVERTER)] * 2
    elif head.kind == "multi-terminal DC line":
        for _ in range(sum(head.integer(name) for name in ("NCONV", "NDCBS", "NDCLN"))):
            yield head.kind, positions("...")
