"""A preset, a case file without a fleet, or a full case, as what a table of states needs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from testbed.case import checks
from testbed.case.model import Case, Origin
from testbed.case.spec import CaseSpec
from testbed.case.states import FleetlessCase, FleetlessSpec
from testbed.exceptions import InputError
from testbed.files import PathLike
from testbed.logs import logger
from testbed.readers.case.loading import (
    case_files,
    complete,
    locate_case,
    make_case,
    refuse_the_oversized,
)
from testbed.readers.case.overrides import Settings
from testbed.readers.case.presets import apply_preset, preset_paths
from testbed.readers.tables.documents import read_toml, report, validate
from testbed.readers.tables.entries import by_name

log = logger(__name__)

ONE_REGION = "system"  # the name of the region of a case that lists none
_USED = {"format_version", "name", "description", "nominal_hz", "preset", "security", "physics"}
_USED |= {"responses", "regions", "ties", "embedded", "demand_response"}


def load_fleetless(
    case: FleetlessCase | Case | PathLike, settings: Settings | None = None
) -> FleetlessCase:
    """With all of its preset's products. A full `Case` must already have its settings."""
    settings = settings or {}
    if isinstance(case, Case):
        assert not settings
        return _without_its_fleet(case)
    if isinstance(case, FleetlessCase):
        return _checked(case.document(), settings, None, "the changed case", case.files)
    name, presets = str(case).casefold(), preset_paths()
    if name in presets and not (Path(case).is_file() or (Path(case) / "case.toml").is_file()):
        return _checked({"name": name, "preset": name}, settings, None, f"the preset {name}", ())
    path = locate_case(case, presets)
    document, source = read_toml(path), f"{path} with its settings" if settings else path
    if document.get("units") and "day" in document:
        return _without_its_fleet(make_case(document, settings, path, Origin(), source))
    return _checked({"name": path.stem} | document, settings, path, source, (path,))


def _without_its_fleet(case: Case) -> FleetlessCase:
    source = case.source or "the case"
    if case.series.tie_factor.size and not case.spec.uses_network:
        raise InputError(f"{source}: its ties vary by slot, but a table of states has no slots")
    kept = _what_is_used(case.spec, source)
    return _checked(kept, {}, None, source, tuple(case_files(case)))


def _checked(
    document: dict[str, Any],
    settings: Settings,
    path: Path | None,
    source: object,
    files: tuple[Path, ...],
) -> FleetlessCase:
    document.setdefault("regions", [{"name": ONE_REGION}])
    tables = complete(document, settings, path, Origin(), source).fleet_tables
    apply_preset(document, every_product=True)
    refuse_the_oversized(document, source)
    for tie in document["ties"] if isinstance(document.get("ties"), list) else ():
        if isinstance(tie, dict):
            tie.setdefault("limit_mw", 0)  # nothing is scheduled
    spec = validate(FleetlessSpec, document, source)
    if problems := checks.problems(spec, has_fleet=False):
        raise report(source, [by_name(problem, document) for problem in problems])
    unused = sorted(document.keys() - _USED)
    unused += [f"demand_response.{it.name}" for it in spec.demand_response if not it.always_held]
    if unused:
        log.warning("%s: a table of states makes no use of %s", source, ", ".join(unused))
    kept = validate(FleetlessSpec, _what_is_used(spec, source), source)
    return FleetlessCase(kept, (*files, *tables))


def _what_is_used(spec: CaseSpec, source: object) -> dict[str, Any]:
    if problems := list(_needs_a_fleet(spec)):
        raise report(source, problems)
    if spec.security.emergency_rating_fraction or any(t.emergency_rating_mw for t in spec.ties):
        log.warning("the ties' emergency ratings are not judged, since states have no flows")
    if any(
        it.nadir_limit_hz or it.rocof_limit_hz_per_s or it.zenith_limit_hz for it in spec.losses
    ):
        log.warning("states are held to the limits under security, not to a listed loss's own")
    kept = spec.model_dump(mode="json", by_alias=True, exclude_unset=True, include=_USED)
    held = [it for it in kept.pop("demand_response", ()) if it.get("always_held")]
    return kept | ({"demand_response": held} if held else {})


def _needs_a_fleet(spec: CaseSpec) -> Iterator[str]:
    if spec.uses_network and len(spec.regions) > 1:
        yield (
            "its ties come from the network and the machines online, which states don't give. "
            "State each tie's synchronizing_mw_per_rad, and set physics.ties=stated"
        )
    for key, value in (
        ("physics.governors", spec.physics.governors),
        ("replay.response", spec.replay.response),
    ):
        if value != "contracted":
            yield (
                f"{key} is {value}, so gains follow the units online, which states don't give. "
                f"Set {key}=contracted"
            )
    for name, response in spec.responses.items():
        if response.rate_up_fraction_per_s or response.rate_down_fraction_per_s:
            yield (
                f"responses.{name} has a rate as a share of a unit's size, which states don't "
                "give. State its ramp_s instead"
            )
