"""Look past a case file's faults of form, so that its other problems can be listed with them."""

import copy
from typing import Any

from pydantic import ValidationError

from testbed.case import checks
from testbed.case.base import LARGEST
from testbed.case.spec import CaseSpec

_MOST_PASSES = 4
_STAND_INS: dict[str, Any] = {
    "nominal_hz": 50,
    "start": "2000-01-01T00:00:00Z",
    "lag_s": 1,
    "limit_mw": 0,
    "synchronizing_mw_per_rad": 0,
    "initial_energy_mwh": 0,
    **dict.fromkeys(["max_output_mw", "capacity_mw", "power_mw", "energy_mwh"], LARGEST),
    **dict.fromkeys(["name", "region", "from", "to"], "?"),
}


def further_problems(document: Any) -> tuple[list[str], CaseSpec | None]:
    """Put stand-ins for the faulty values, and check the rest.

    Also gives the patched case, if its series can be read as the real one's would be.
    """
    document = copy.deepcopy(document)
    patched: set[str] = set()  # what is said of these might be said of a stand-in
    nameless = False
    for _ in range(_MOST_PASSES):
        try:
            spec = CaseSpec.model_validate(document)
        except ValidationError as error:
            for fault in error.errors():
                place = fault["loc"]
                if _patch(document, place):
                    listed = len(place) > 2 and isinstance(place[1], int)
                    patched.add(f"{place[0]}[{place[1]}]" if listed else f"{place[0]}.")
                    nameless |= listed and place[2] == "name"
            continue
        if nameless:  # every reference to that entry would fail too
            break
        problems = [
            found for found in checks.problems(spec) if not found.startswith(tuple(patched))
        ]
        return problems, None if "day." in patched else spec
    return [], None


def _patch(document: Any, place: tuple[Any, ...]) -> bool:
    """Replace or remove one value, unless it is a whole list or table of the case."""
    while place and isinstance(place[-1], int):
        place = place[:-1]
    node = document
    try:
        for part in place[:-1]:
            node = node[part]
        if place[-1] in _STAND_INS and node.get(place[-1]) != _STAND_INS[place[-1]]:
            node[place[-1]] = _STAND_INS[place[-1]]
        elif len(place) > 1 or place[0] not in CaseSpec.model_fields:
            del node[place[-1]]
        else:
            return False
    except (KeyError, IndexError, TypeError, AttributeError):
        return False
    return True
