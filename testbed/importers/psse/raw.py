"""The records of a PSS/E power flow file, section by section."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from testbed.exceptions import InputError
from testbed.importers.psse.layouts import CORRECTION, POINTS_PER_LINE, VERSIONS, Layout, layout_of
from testbed.importers.psse.records import LARGEST_FILE_MB, Fields, positions, split_line
from testbed.readers.tables.text import read_text

_HEADER = positions("IC SBASE REV XFRRAT NXFRAT BASFRQ")
_NEEDED_THROUGH = "transformer"  # a file may stop after it without a Q

RawRecord = list[Fields]  # one for each of its lines


@dataclass(frozen=True)
class RawFile:
    path: Path
    base_mva: float
    nominal_hz: int | None
    sections: dict[str, list[RawRecord]]
    unread_lines: list[int]  # of GNE devices, induction machines and substations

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
    if (version := header.integer("REV", 0)) not in VERSIONS:
        raise header.fault("REV", "from 32 to 35. In PSS/E, save the case as raw data of one")
    if (nominal_hz := header.number("BASFRQ", 0)) not in (0, 50, 60):
        raise header.fault("BASFRQ", "50 or 60")
    layout, texts = layout_of(version), texts[first + 3 :]  # two lines of free text come first
    lines = _Lines(path, _from_the_buses(texts, path) if layout.has_system_data else texts)
    sections = _sections(lines, layout, path)
    unread = [lines.line for values in lines if values[0] != "0"]
    return RawFile(path, header.positive("SBASE", 100), int(nominal_hz) or None, sections, unread)


def _from_the_buses(texts: list[tuple[int, str]], path: Path) -> list[tuple[int, str]]:
    """Each line of the system-wide data starts with a keyword. Some files lack even its last 0."""
    for at, (line, text) in enumerate(texts):
        if any(values := split_line(text, path, line)[0]) and not values[0][:1].isalpha():
            return texts[at + (values[0] == "0") :]
    return []


def _sections(lines: _Lines, layout: Layout, path: Path) -> dict[str, list[RawRecord]]:
    sections: dict[str, list[RawRecord]] = {kind: [] for kind in layout.sections}
    needed = True
    for kind, records in sections.items():
        if not (names := layout.sections[kind]):
            continue
        for values in lines:
            if values[0] == "0":
                break
            record = [lines.named(kind, names, values)]
            for part, fields in _further_lines(record):
                record.append(lines.following(part, layout.further[fields]))
            records.append(record)
        else:
            if (needed or records) and not lines.has_quit:
                raise InputError(
                    f"{path} is cut off at line {lines.line}, in the {kind} data. A section ends "
                    "with a 0, and the file with a Q"
                )
        needed &= kind != _NEEDED_THROUGH
    return sections


def _further_lines(record: RawRecord) -> Iterator[tuple[str, str]]:
    """What messages call each, and its layout. The caller adds each to the record in turn."""
    head = record[0]
    if head.kind == "transformer":
        yield "transformer's impedances", "impedances"
        for winding in range(1, 4 if head.integer("K", 0) else 3):
            yield f"transformer's winding {winding}", "winding"
    elif head.kind == "two-terminal DC line":
        yield from (("rectifier", "bridge"), ("inverter", "bridge"))
    elif head.kind == "VSC DC line":
        yield from [("VSC converter", "converter")] * 2
    elif head.kind == "multi-terminal DC line":
        for _ in range(sum(head.integer(name) for name in ("NCONV", "NDCBS", "NDCLN"))):
            yield head.kind, "any"
    elif head.kind == CORRECTION and "Im(F1)" in head.names:
        while record[-1].number(f"F{POINTS_PER_LINE}", 0):  # a point of zeros ends the table
            yield head.kind, "points"
