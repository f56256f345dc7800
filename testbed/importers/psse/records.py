"""PSS/E's free format, which raw and dyr files share: values by position, with defaults."""

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from testbed.case.base import LARGEST
from testbed.exceptions import InputError
from testbed.readers.tables.text import printable

LARGEST_FILE_MB = 50  # 240 buses take 0.15 MB
_LONGEST_LINE = 5000
_SHOWN_CHARACTERS = 40

# An apostrophe inside a name does not close it, unless nothing else does.
_TOKEN = re.compile(r"""'.*?'(?=[\s,/]|$)|'[^']*'|"[^"]*"|[,/'"]|[^\s,/'"]+""")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f]")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)


def split_line(text: str, path: Path, line: int) -> tuple[list[str], bool]:
    """The values before any slash, and whether there is one. Between two commas a value is ""."""
    if len(text) > _LONGEST_LINE:
        raise InputError(
            f"{path}, line {line} is longer than the limit of {_LONGEST_LINE:,} characters"
        )
    if control := _CONTROL.search(text):
        raise InputError(
            f"{path}, line {line} holds the control character {control[0]!r}. Save it as plain text"
        )
    values: list[str] = []
    awaited = True
    for token in _TOKEN.findall(text):
        if token == "/":
            return values, True
        if token in ("'", '"'):
            raise InputError(f"{path}, line {line}: a name opens with {token}, and is not closed")
        if token != ",":
            values.append(token[1:-1].strip() if token[0] in "'\"" else token)
        elif awaited:
            values.append("")
        awaited = token == ","
    return values, False


def as_number(text: str) -> float | None:
    """Also with Fortran's exponent, as in 1D-3."""
    text = text.replace("\u2212", "-")
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else None


def positions(fields: str) -> dict[str, int]:
    return {name: index for index, name in enumerate(fields.split())}


@dataclass(frozen=True)
class Fields:
    """The values of one line of a raw file, or of one record of a dyr file."""

    path: Path
    kind: str  # what messages call it
    names: Mapping[str, int]  # PSS/E's name for each position
    values: Sequence[str]
    lines: Sequence[int]  # of each value; the last holds for any that follow

    @property
    def line(self) -> int:
        return self.lines[0]

    def text(self, name: str, default: str = "") -> str:
        at = self.names[name]
        return (self.values[at] if at < len(self.values) else "") or default

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and not self.text(name):
            return default
        value = as_number(self.text(name))
        if value is None:
            raise self.fault(name, "a number")
        if abs(value) > LARGEST:
            raise self.fault(name, f"a number within {LARGEST:g} of 0")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.fault(name, "above 0")
        return value

    def size(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) < 0:
            raise self.fault(name, "at least 0")
        return value

    def integer(self, name: str, default: int | None = None) -> int:
        if (value := self.number(name, default)) % 1:
            raise self.fault(name, "a whole number")
        return int(value)

    def code(self, name: str, choices: range, default: int) -> int:
        if (value := self.integer(name, default)) not in choices:
            raise self.fault(name, f"from {choices[0]} to {choices[-1]}")
        return value

    def is_on(self, name: str) -> bool:
        return bool(self.code(name, range(2), 1))

    def bus(self, name: str, known: Container[int]) -> int:
        """A minus sign only marks the metered end."""
        if (number := abs(self.integer(name))) not in known:
            raise self.fault(name, "a bus of the bus data")
        return number

    def fault(self, name: str, right: str) -> InputError:
        at, text = self.names[name], printable(self.text(name)[:_SHOWN_CHARACTERS])
        found = f"'{text}'" if text else "missing"
        return InputError(
            f"{self.path}, line {self.lines[min(at, len(self.lines) - 1)]}, field {at + 1} "
            f"({name}) of the {self.kind}: the value is {found}, but should be {right}"
        )


def machine_name(bus: int, identifier: str) -> str:
    """PSS/E takes an ID in any letter case, and 1 for none."""
    return f"{bus}-{identifier.upper() or '1'}"
