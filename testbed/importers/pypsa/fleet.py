"""The resources that a PyPSA network gives, as they are gathered: entries, series and schedule."""

from collections import defaultdict
from typing import Any

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.importers.common.draft import Draft, Entry
from testbed.readers.tables.names import some_of
from testbed.readers.tables.table import words

DIGITS = 6


class Fleet:
    """Until the regions are known, an entry's `region` is its bus."""

    def __init__(self, draft: Draft) -> None:
        self.entries = defaultdict[str, list[Entry]](list)  # by the case's list
        self.series: list[tuple[str, Floats]] = []
        self.output_mw: dict[str, Floats] = {}  # of a solved network
        self.committed: dict[str, Bools] = {}
        self._draft, self._taken = draft, set[str]()
        self._notes = defaultdict[tuple[bool, str], list[str]](list)

    def add(self, kind: str, entry: Entry, output_mw: Floats | None = None) -> str:
        """Gives its name in the case. PyPSA's lists may share names, and the case's may not."""
        name, copy = entry["name"], 1
        while words(name) in self._taken:  # the series' columns are matched by their words
            copy += 1
            name = f"{entry['name']} ({copy})"
        if copy > 1:
            self.assume("a name that is taken gets a number", name)
        self._taken.add(words(name))
        self.entries[kind].append({key: _plain(x) for key, x in (entry | {"name": name}).items()})
        if output_mw is not None:
            self.output_mw[name] = output_mw
        return name

    def limit(self, column: str, values_mw: Floats, usual_mw: float) -> None:
        """Add the column if it differs from what the entry states."""
        if (values_mw.round(DIGITS) != np.round(usual_mw, DIGITS)).any():
            self.series.append((column, values_mw))

    def assume(self, sentence: str, name: str) -> None:
        self._notes[True, sentence].append(name)

    def leave_out(self, sentence: str, name: str) -> None:
        self._notes[False, sentence].append(name)

    def state(self) -> None:
        """Each sentence goes to the draft once, with all whom it concerns."""
        for (is_assumed, sentence), names in self._notes.items():
            notes = self._draft.assumed if is_assumed else self._draft.left_out
            notes.append(f"{sentence}: {some_of(names)}")

    def resources(self) -> list[Entry]:
        kinds = "units", "interconnectors", "renewables", "storage"
        return [entry for kind in kinds for entry in self.entries[kind]]


def size_mw(entry: Entry) -> float:
    keys = "max_output_mw", "import_limit_mw", "capacity_mw", "power_mw"
    return next(entry[key] for key in keys if key in entry)


def _plain(value: Any) -> Any:
    """Rounded as the series are, so that none of them passes its entry's limit."""
    if isinstance(value, float):
        return float(np.round(value, DIGITS)) + 0.0
    return value.item() if isinstance(value, np.generic) else value
