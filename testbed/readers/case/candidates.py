"""The table of candidates that `size` chooses among."""

from pathlib import Path

from testbed.case.candidates import MOST_CANDIDATES, Candidate, Candidates
from testbed.case.settings import FleetTable
from testbed.exceptions import InputError
from testbed.readers.case.fleet_tables import read_entries
from testbed.readers.tables.documents import validate


def read_candidates(path: Path, stated: FleetTable) -> dict[str, Candidate]:
    """Each under its label."""
    rows = read_entries("candidates", Candidate, path, stated, {}, "settings", MOST_CANDIDATES)
    candidates, labelled = validate(Candidates, {"candidates": rows}, path).candidates, {}
    for row, each in zip(rows, candidates, strict=True):
        label = _label(each, [other for other in candidates if other.name == each.name])
        if label in labelled:
            raise InputError(
                f"{row.place('name')}: {label} is listed twice. Alternatives must differ in their "
                "size, energy or region"
            )
        labelled[label] = each
    return labelled


def _label(own: Candidate, alternatives: list[Candidate]) -> str:
    """Its name, with what tells it from its alternatives."""
    words = [own.name]
    if any(it.size_mw != own.size_mw for it in alternatives):
        words.append(f"{own.size_mw:g} {'MVA' if own.kind == 'condenser' else 'MW'}")
    alike = [it for it in alternatives if it.size_mw == own.size_mw]
    if own.energy_mwh and any(it.energy_mwh != own.energy_mwh for it in alike):
        words.append(f"{own.energy_mwh:g} MWh")
    if any(it.region != own.region for it in alternatives):
        words.append(f"in {own.region}")
    return " ".join(words)
