"""Fitted constants as a case file of their own, and as changes to a full case."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import tomlkit

from testbed.calibration.constants import DAMPING, UNLISTED, Constant, rounded, unlisted_entries
from testbed.calibration.result import Calibration
from testbed.case.model import Case
from testbed.case.states import FleetlessCase, States
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.text import printable

log = logger(__name__)

HEADING = "# Written by testbed calibrate."
_ANOTHER_SIZE = 2  # a ratio of loads that no season explains


class Changes(NamedTuple):
    """For `change_case`."""

    settings: dict[str, Any]
    add: dict[str, Any]
    remove: list[str]


def case_text(document: dict[str, Any], result: Calibration) -> str:
    lines = [f"{it.name} = {it.value:g}, from {it.low:g} to {it.high:g}" for it in result.constants]
    if (margin := result.model_margin_fraction) is not None:
        lines.append(f"Proposed, and not set here: security.model_margin_fraction = {margin:g}")
    comments = "".join(f"# {' '.join(printable(line).split())}\n" for line in lines)
    body = tomlkit.dumps({"format_version": 1} | document)
    return f"{HEADING} The fitted constants, with 95% intervals:\n{comments}\n{body}"


def check_target(fitted: FleetlessCase, states: States, full: Case) -> None:
    name, regions = full.spec.name, fitted.region_names
    if full.spec.nominal_hz != fitted.spec.nominal_hz:
        raise InputError(
            f"--into is {name}, of {full.spec.nominal_hz} Hz, but the fit is of "
            f"{fitted.spec.nominal_hz} Hz"
        )
    if regions[1:] and set(regions) != set(full.region_names):
        raise InputError(
            f"--into is {name}, whose regions are {', '.join(full.region_names)}. Fit a case with "
            "those regions, or with one"
        )
    own_mw, measured_mw = full.load_mw.sum(axis=1).mean(), states.load_mw.sum(axis=1).mean()
    if max(own_mw, measured_mw) > _ANOTHER_SIZE * min(own_mw, measured_mw):
        sizes = f"{own_mw:,.0f} MW, and the events' {measured_mw:,.0f}"
        log.warning("is %s the system that was measured? Its mean load is %s", name, sizes)


def changes(fitted: FleetlessCase, constants: Sequence[Constant], full: Case) -> Changes:
    """One region's constants go to every region, and its unlisted response is shared by load."""
    document, is_whole = fitted.document(), len(fitted.region_names) == 1
    responses = {n: it.model_dump(exclude_unset=True) for n, it in full.spec.responses.items()}
    settings: dict[str, Any] = {"responses": responses}
    # The other constants were fitted beside this damping, so it goes with them.
    places = [("regions", z, DAMPING) for z in range(len(fitted.region_names))]
    unlisted = {
        it.response: document["responses"][it.response] for it in fitted.spec.demand_response
    }
    for kind, entry, key in (*places, *(place for it in constants for place in it.shares)):
        if kind == "demand_response" or (kind == "responses" and entry in unlisted):
            continue
        record = getattr(fitted.spec, kind)[entry]
        if kind == "responses" and entry in responses:
            responses[str(entry)][key] = getattr(record, key)
        elif kind == "regions":
            names: Iterable[str] = full.region_names if is_whole else [record.name]
            settings |= {f"regions.{name}.{key}": getattr(record, key) for name in names}
        elif (
            kind == "ties" and not full.reduced and record.name in (t.name for t in full.spec.ties)
        ):
            settings[f"ties.{record.name}.{key}"] = getattr(record, key)
        else:
            label = entry if kind == "responses" else record.name
            log.warning("%s has no %s.%s to take the fitted %s", full.spec.name, kind, label, key)
    for name in unlisted.keys() & responses.keys() - {UNLISTED}:
        if full.spec.responses[name] != fitted.spec.responses[name]:
            log.warning("%s: responses.%s gives way to the fitted case's", full.spec.name, name)
    responses |= unlisted
    entries = document.get("demand_response", [])
    if is_whole:
        shared = full.region_names, full.load_mw.mean(axis=0)
        entries = [
            entry | {"max_reserve_mw": rounded(entry["max_reserve_mw"])}
            for it in fitted.spec.demand_response
            for entry in unlisted_entries(it.name, it.response, it.max_reserve_mw, *shared)
        ]
    replaced = [f"demand_response.{it.name}" for it in full.spec.demand_response if it.always_held]
    return Changes(
        settings, {"demand_response": entries} if entries else {}, replaced if entries else []
    )
