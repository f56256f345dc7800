"""Which of a case's resources a schedule's column, or a long table's row, is about."""

import re
from collections.abc import Mapping
from typing import Literal

from testbed.readers.tables.table import words
from testbed.readers.time.timeseries import without_unit
from testbed.readers.time.vocabulary import tokens

Role = Literal["output", "commitment", "reserve"]

_UP = {"up", "upward", "raise", "positive", "pos"}
_DOWN = {"down", "downward", "lower", "negative", "neg"}
# What a header may say besides the name; in a long table, what the column of values is called.
ROLE_WORDS: dict[Role, set[str]] = {
    "output": {"output", "generation", "dispatch", "schedule", "power", "flow", "p"},
    "commitment": {"commitment", "committed", "status", "on", "online", "state"},
    "reserve": {"reserve", "response", *_UP},
}
_OF_ANY_ROLE = {"value", "quantity", "scheduled"}
NAMING = re.compile(
    r"(unit|gen|generator|resource|asset|plant|station|bm unit|du) ?(name|u?id)?|name|id"
)


class ResourceNames:
    """Finds a name as it is; else whatever its case, punctuation, unit and further words."""

    def __init__(self, known: Mapping[str, str], role: Role) -> None:
        """`known` gives, for each spelling, the name that it means."""
        self._exact, self._spare = known, ROLE_WORDS[role] | _OF_ANY_ROLE
        self._loose: dict[str, str | None] = {}
        for spelling, name in known.items():
            clash = self._loose.get(words(spelling), name) != name
            self._loose[words(spelling)] = None if clash else name
        self._most_words = max((len(name.split()) for name in self._loose), default=0)

    def find(self, text: str) -> tuple[str | None, str]:
        """Also give the part of the text that is not the name, where a unit may stand."""
        if name := self._exact.get(text) or self._exact.get(text.removeprefix("'")):
            return name, ""
        parts = words(text).split()
        for stop in range(min(len(parts), self._most_words), 0, -1):
            rest = " ".join(parts[stop:])
            others = set(without_unit(rest).split()) - self._spare
            key = " ".join([*parts[:stop], "down"] if others else parts[:stop])
            if others <= _DOWN and (name := self._loose.get(key)):
                return name, rest
        return None, ""

    def __contains__(self, text: str) -> bool:
        return self.find(text)[0] is not None


def is_way(text: str) -> bool:
    return words(text) in _UP | _DOWN


def is_downward(header: str) -> bool:
    return bool(_DOWN & set(tokens(header)))


def role_of(header: str) -> Role | None:
    """That a long table's column of values is named for, if any."""
    said = set(words(header).split())
    return next((role for role, own in ROLE_WORDS.items() if said & own), None)
