"""The records of a PSS/E dynamics file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from testbed.exceptions import InputError
from testbed.importers.psse.records import (
    LARGEST_FILE_MB,
    Fields,
    as_number,
    machine_name,
    positions,
    split_line,
)
from testbed.readers.tables.text import printable, read_text

_COMMENT_MARKS = "@!", "!", "#", "//"
_LEADING = "IBUS MODEL ID"
_LONGEST_NAME = 20
_CROSS_COMPOUND = "IEEEG1", "WSIEG1", "CRCMGV"  # each starts with a second bus and ID
_SECOND_RECORD = re.compile(r"/\s*+\d++[\s,]++'(\w++)\s*+'[^/]*+/")


class Model(NamedTuple):
    name: str
    machine: str  # as BUS-ID; for a model of something else, no machine's name
    fields: Fields  # with names only for the models that are read
    second_machine: str = ""  # that a cross-compound turbine drives
    user_code: int | None = None  # IC, which says what a user model is of


def read_dyr(path: Path, parameters: Mapping[str, str]) -> list[Model]:
    """`parameters` has the fields, in order, of each model that is read."""
    layouts = {name: positions(f"{_LEADING} {fields}") for name, fields in parameters.items()}
    return [_model(path, *record, layouts) for record in _records(path, parameters)]


def _records(path: Path, known: Mapping[str, str]) -> Iterator[tuple[list[str], list[int]]]:
    """Each one's values, and their lines. A record ends at a slash, and a comment may follow."""
    values: list[str] = []
    lines: list[int] = []
    for line, text in enumerate(read_text(path, LARGEST_FILE_MB).split("\n"), 1):
        if text.lstrip().startswith(_COMMENT_MARKS):
            continue
        more, ends = split_line(text, path, line)
        if values and more[1:] and more[1].upper() in known:
            break  # or else it would pass as values of the record before
        second = _SECOND_RECORD.search(text) if ends and more else None
        if second and second[1].upper() in known:
            raise InputError(
                f"{path}, line {line}: a record follows the / of another, where PSS/E takes it for "
                "a comment. Give it a line of its own, or remove it"
            )
        if values and more[:1] == [""]:  # the comma that parts it from the line before
            del more[0]
        values += more if any(values or more) else []
        lines += [line] * (len(values) - len(lines))
        if ends and values:
            yield values, lines
            values, lines = [], []
    if values:
        raise InputError(f"{path}, line {lines[0]}: the record that starts here lacks its last /")


def _model(
    path: Path, values: list[str], lines: list[int], layouts: dict[str, dict[str, int]]
) -> Model:
    fields = Fields(path, "record", positions(_LEADING), values, lines)
    name = fields.text("MODEL").upper()
    if not name[:1].isalpha():
        raise fields.fault("MODEL", "a model's name, such as 'GENROU'. Check the / before it")
    user_code = None
    if name in layouts:
        fields = Fields(path, f"{name} record", layouts[name], values, lines)
        if len(values) != len(layouts[name]):
            wanted = list(layouts[name])[3:]
            raise InputError(
                f"{path}, line {lines[0]}: this {name} record has {max(len(values) - 3, 0)} values "
                f"after its ID, but should have {len(wanted)}: {', '.join(wanted)}"
            )
        fields.integer("IBUS")
        for parameter in list(layouts[name])[3:]:
            if parameter != "JID":
                fields.number(parameter)
    elif name.startswith("USR") and values[3:]:
        name = f"the user model {values[3].upper()[:_LONGEST_NAME]}"
        if fields.text("MODEL").upper() == "USRMDL" and values[4:] and values[4].isdecimal():
            user_code = int(values[4])
    bus = fields.integer("IBUS") if as_number(values[0]) else 0
    machine = machine_name(bus, fields.text("ID"))
    second = _second_machine(fields) if name in _CROSS_COMPOUND else ""
    return Model(printable(name[: 2 * _LONGEST_NAME]), machine, fields, second, user_code)


def _second_machine(record: Fields) -> str:
    fields = replace(record, names=positions(f"{_LEADING} JBUS JID"))
    return machine_name(bus, fields.text("JID")) if (bus := fields.integer("JBUS", 0)) else ""
