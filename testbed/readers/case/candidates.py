"""The table of candidates that `size` chooses among."""

from collections import Counter
from pathlib import Path

from testbed.case.candidates import MOST_CANDIDATES, Candidate, Candidates
from testbed.case.settings import FleetTable
from testbed.exceptions import InputError
from testbed.readers.case.fleet_tables import read_entries
from testbed.readers.tables.documents import validate


def read_candidates(path: Path, stated: FleetTable) -> dict[str, Candidate]:
    """Each under its name; or, among alternatives, under that with its size and region."""
    rows = read_entries("candidates", Candidate, path, stated, {}, "settings", MOST_CANDIDATES)
    if not rows:
        raise InputError(f"{path} lists no candidate")
    candidates = validate(Candidates, {"candidates": rows}, path).candidates
    counts, labelled = Counter(each.name for each in candidates), {}
    for row, each in zip(rows, candidates, strict=True):
        size = f"{each.size_mw:g} {'MVA' if each.kind == 'condenser' else 'MW'}"
        size += f", {each.energy_mwh:g} MWh" if each.energy_mwh else ""
        label = each.name if counts[each.name] == 1 else f"{each.name} ({size} in {each.region})"
        if label in labelled:
            raise InputError(
                f"{row.place('name')}: {label} is listed twice. Alternatives must differ in their "
                "size or region"
            )
        labelled[label] = each
    return labelled
