"""Let a message name the entry that it is about, and the cell that it came from."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_ENTRY = re.compile(r"(?<![\w.])([a-z_]+)\[(\d+)\](?:\.(\w+))?")


class Row(dict[str, Any]):
    """An entry that knows its line of a table, and the column of each value that is still its."""

    def __init__(self, shared: Mapping[str, Any], path: Path, line: int) -> None:
        super().__init__(shared)
        self.path, self.line = path, line
        self.columns: dict[str, tuple[str, Any]] = {}

    def take(self, key: str, value: Any, column: str) -> None:
        """None leaves what all rows share, and empty text takes that away."""
        if value == "":
            self.pop(key, None)
        elif value is not None:
            self[key] = value
        self.columns[key] = column, value or None

    def place(self, key: str | None) -> str:
        column, value = self.columns.get(key or "", (None, None))
        own = column and (self.get(key or "") or None) == value
        return f"{self.path.name}, line {self.line}" + (f", column '{column}'" if own else "")


def entry_name(entry: Any) -> str | None:
    """A tie without a name goes by its ends."""
    if not isinstance(entry, Mapping):
        return None
    name = entry.get("name")
    if name is None and "from" in entry:
        name = f"{entry['from']}-{entry.get('to')}"
    return str(name).strip() or None if isinstance(name, str | int) else None


def by_name(problem: str, document: Any) -> str:
    """`units[17].bus` becomes `units.Coolkeeragh.bus`, which is also how `--set` spells it."""
    places = []

    def named(found: re.Match[str]) -> str:
        kind, index, key = found[1], int(found[2]), found[3]
        entries = document.get(kind) if isinstance(document, Mapping) else None
        if not isinstance(entries, list | tuple) or index >= len(entries):
            return found[0]
        if isinstance(entries[index], Row):
            places.append(entries[index].place(key))
        name = entry_name(entries[index])
        return f"{kind}.{name}{f'.{key}' if key else ''}" if name else found[0]

    text = _ENTRY.sub(named, problem)
    return f"{text} ({places[0]})" if places else text
