"""Warnings about what a case states: settings that nothing uses, or that may surprise."""

from collections.abc import Iterator, Mapping
from typing import Any

from testbed.case.base import Record
from testbed.case.spec import LISTS, CaseSpec
from testbed.exceptions import some_of, suggest

_OF_A_RESPONSE = "max_reserve_mw", "reserve_cost_per_mwh", "down_reserve_cost_per_mwh"


def names_in_use(document: Mapping[str, Any], key: str) -> list[str]:
    """Of responses or of windings, in a document that may yet prove faulty."""
    lists = [document[kind] for kind in LISTS if isinstance(document.get(kind), list)]
    entries = [entry for each in lists for entry in each if isinstance(entry, Mapping)]
    offers = [entry["offers"] for entry in entries if isinstance(entry.get("offers"), list)]
    entries += [offer for each in offers for offer in each if isinstance(offer, Mapping)]
    return list(dict.fromkeys(str(entry[key]).strip() for entry in entries if entry.get(key)))


def unused_definitions(document: Mapping[str, Any]) -> Iterator[str]:
    """Before the document is checked, since a misspelt name also leaves keys missing."""
    for table, key in (("responses", "response"), ("windings", "windings")):
        used = names_in_use(document, key)
        for name in document[table] if isinstance(document.get(table), Mapping) else ():
            if str(name).strip() not in used:
                hint = suggest(str(name), used)
                ending = f". {hint}" if "?" in hint else ""
                yield f"{table}.{name} is not used by any resource{ending}"


def unused_settings(spec: CaseSpec) -> Iterator[str]:
    security, dispatch = spec.security, spec.dispatch
    if spec.windings and not spec.network:
        yield "the windings are not used, since the case has no [network]"
    if security.nadir_limit_hz > spec.collapse_hz:
        yield (
            f"security.nadir_limit_hz is {security.nadir_limit_hz:g}, but a fall of over "
            f"{spec.collapse_hz:g} Hz is a collapse, so that is the limit"
        )
    if spec.physics.governors == "fixed-droop" and any(u.reserve_cost_per_mwh for u in spec.units):
        yield "the units' reserve costs are not used, since their governors respond anyway"
    if _changed(dispatch, "embedded_scenarios") and dispatch.method != "big-m":
        yield "dispatch.embedded_scenarios is not used, since dispatch.method is not big-m"
    for key in ("synthetic_correlation", "synthetic_persistence"):
        if _changed(spec.uncertainty, key) and spec.uncertainty.history:
            yield f"uncertainty.{key} is not used, since the case has a measured history"
    if security.emergency_rating_fraction and not spec.ties:
        yield "security.emergency_rating_fraction is not used, since the case has no ties"
    for tie in spec.ties:
        if (tie.from_bus, tie.to_bus) != (None, None) and (tie.couples or not spec.network):
            yield f"the buses of {tie.name} are not used: they are for a DC link on a network"
    if spec.network and spec.network.rating_after_outage != "A" and spec.line_limits != "n-1":
        yield "network.rating_after_outage counts only in `flows`, since line_limits is not n-1"
    offers = [offer for resource in spec.resources for offer in resource.offers]
    if not security.zenith_limit_hz and any(o.down_reserve_cost_per_mwh for o in offers):
        yield "the offers' down_reserve_cost_per_mwh is not used, since no zenith limit is set"
    resources = spec.resources
    idle = [r for r in resources if not r.response]
    for keys, concerned, cause in (
        (_OF_A_RESPONSE, idle, "a resource without a response holds no reserve"),
        (
            _OF_A_RESPONSE[-1:],
            () if security.zenith_limit_hz else resources,
            "no zenith limit is set",
        ),
        (("bus",), () if spec.network else resources, "the case has no [network]"),
    ):
        for key in keys:
            if names := [r.name for r in concerned if getattr(r, key)]:
                yield f"{key} of {some_of(names, 1)} is not used, since {cause}"


def limits_below_minimum(spec: CaseSpec) -> Iterator[str]:
    for key, effect in (
        ("start_limit_mw", "can't start, unless it is must_run"),
        ("stop_limit_mw", "can't stop once it runs, except for an outage"),
    ):
        if units := [unit for unit in spec.units if unit.is_below_minimum(getattr(unit, key))]:
            first, others = units[0], some_of(unit.name for unit in units[1:])
            yield (
                f"units.{first.name}.{key} is {getattr(first, key):g}, below min_output_mw "
                f"({first.min_output_mw:g}), so the unit {effect}. To allow that, raise the limit "
                "to the minimum" + (f". The same holds for {others}" if others else "")
            )


def _changed(record: Record, key: str) -> bool:
    return bool(getattr(record, key) != type(record).model_fields[key].default)
