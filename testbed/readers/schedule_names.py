"""Which of a case's resources a schedule's column, or a long table's row, is about."""

import re
from collections.abc import Mapping
from typing import Literal

from testbed.readers.clocks import may_tell_time
from testbed.readers.numbers import holds_numbers
from testbed.readers.table import Table, words
from testbed.readers.timeseries import without_unit

Role = Literal["output", "commitment", "reserve"]

_UP, _DOWN = (
    {"up", "upward", "raise", "positive", "pos"},
    {"down", "downward", "lower", "negative", "neg"},
)
# What a header may say besides the name; in a long table, what the column of values is called.
_ROLE_WORDS: dict[Role, set[str]] = {
    "output": {"output", "generation", "dispatch", "schedule", "power", "flow", "p"},
    "commitment": {"commitment", "committed", "status", "on", "online", "state"},
    "reserve": {"reserve", "response", *_UP},
}
_OF_ANY_ROLE = {"value", "quantity", "scheduled"}
NAMING = re.compile(
    r"(unit|gen|generator|resource|asset|plant|station|bm unit|du) ?(name|u?id)?|name|id"
)
# Any other column of words may say that a row is of another product, or of the other direction.
_BESIDE_THE_POINT = {"region", "area", "zone", "bus", "node", "unit", "units", "fuel", "comment"}


class Names:
    """Finds a name as it is; else whatever its case, punctuation, unit and further words."""

    def __init__(self, known: Mapping[str, str], role: Role) -> None:
        """`known` gives, for each spelling, the name that it means."""
        self._exact, self._spare = known, _ROLE_WORDS[role] | _OF_ANY_ROLE
        self._loose: dict[str, str | None] = {}
        for spelling, name in known.items():
            clash = self._loose.get(words(spelling), name) != name
            self._loose[words(spelling)] = None if clash else name

    def find(self, text: str) -> tuple[str | None, str]:
        """Also give the part of the text that is not the name, where a unit may stand."""
        if name := self._exact.get(text) or self._exact.get(text.removeprefix("'")):
            return name, ""
        parts = words(text).split()
        for stop in range(len(parts), 0, -1):
            rest = " ".join(parts[stop:])
            others = set(without_unit(rest).split()) - self._spare
            if others <= _DOWN and (
                name := self._loose.get(" ".join(parts[:stop] + ["down"] * bool(others)))
            ):
                return name, rest
        return None, ""

    def __contains__(self, text: str) -> bool:
        return self.find(text)[0] is not None


def naming_columns(table: Table, names: Names, role: Role) -> list[int]:
    """Of a long table: the one that holds the case's names, and those that say which reserve."""
    header = [words(name) for name in table.header]
    for column, name in enumerate(header):
        may_name = NAMING.fullmatch(name) and table.header[column] not in names
        if may_name and any(cell in names for cell in table.cells[column].unique()):
            break
    else:
        return []
    passed_over = _BESIDE_THE_POINT | _ROLE_WORDS["commitment"]
    qualifying = [
        other
        for other, name in enumerate(header)
        if role == "reserve"
        and other != column
        and not (
            name in passed_over or may_tell_time(table.header[other]) or holds_numbers(table, other)
        )
    ]
    is_way = {c: set(map(words, table.cells[c].unique())) <= _UP | _DOWN for c in qualifying}
    return [column, *sorted(qualifying, key=is_way.__getitem__)]
