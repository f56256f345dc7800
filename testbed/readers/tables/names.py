"""Match the names in a source, whatever their letter case, spaces and punctuation."""

import re
from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from testbed.exceptions import some_of as first_of
from testbed.readers.tables.table import words

_MOST_NAMED = 10


def plain_integer(name: str) -> str:
    """A name that is an integer, without the zeros that a spreadsheet may add."""
    number = re.fullmatch(r"'?(\d{1,15})(?:[.,]00?)?", name)
    return str(int(number[1])) if number else name


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """'PMax (MW)' is 'pmax_mw', but '1_11' is not '11_1'."""
    return re.sub(r"(?<!\d) | (?!\d)", "", words(plain_integer(name))) or name


class Names:
    """The names that something else refers to."""

    def __init__(self, names: Iterable[str]) -> None:
        self._alike = defaultdict[str, list[str]](list)
        for name in dict.fromkeys(names):
            self._alike[folded(name)].append(name)

    def find(self, spelling: str) -> str | None:
        """The name itself, or else the only one that is like it."""
        alike = self._alike.get(folded(spelling), [])
        return spelling if spelling in alike else alike[0] if len(alike) == 1 else None

    def nearest(self, spelling: str, likeness: float = 0.6) -> str | None:
        close = get_close_matches(folded(spelling), self._alike, n=1, cutoff=likeness)
        return self._alike[close[0]][0] if close else None

    def hint(self, spelling: str) -> str:
        """The end of a message about an unknown name. Empty if none is near."""
        nearest = self.nearest(spelling, 0.7)  # any less, and CCGT would be taken for CT
        return f". Did you mean '{nearest}'?" if nearest else ""


def some_of(names: list[str]) -> str:
    return first_of(names, _MOST_NAMED)


def line_ranges(lines: Iterable[int]) -> str:
    """As in 'lines 2-5, 9'."""
    runs: list[list[int]] = []
    for line in sorted(lines):
        if runs and runs[-1][-1] == line - 1:
            runs[-1].append(line)
        else:
            runs.append([line])
    spans = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"line {spans}" if spans.isdecimal() else f"lines {spans}"
