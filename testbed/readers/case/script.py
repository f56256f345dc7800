"""Read a what-if script, and check it against a case before anything runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from testbed.case.model import Case
from testbed.case.script import KINDS, Incident, Script, script_problems
from testbed.exceptions import InputError, some_of, suggest
from testbed.files import PathLike, bundled
from testbed.logs import logger
from testbed.readers.case.overrides import Settings, apply_settings
from testbed.readers.case.presets import shedding_stages
from testbed.readers.tables.documents import read_toml, report, validate

log = logger(__name__)


def locate_script(script: PathLike) -> Path:
    """A file, or the name of a bundled script."""
    shipped = {path.stem: path for path in sorted(bundled("scenarios").glob("*.toml"))}
    if Path(script).exists():
        return Path(script)
    if str(script) in shipped:
        return shipped[str(script)]
    raise InputError(f"'{script}' is no file or bundled script. {suggest(str(script), shipped)}")


def read_script(script: PathLike, case: Case, changes: Settings | None = None) -> Script:
    path = locate_script(script)
    document = read_toml(path)
    apply_settings(document, changes or {})
    if isinstance(preset := document.get("shedding"), str):
        stages = shedding_stages(preset, case.spec.nominal_hz)
        log.info("the shedding stages of %s are %s", preset, stages.standing)
        document["shedding"] = stages.value
    return script_of(document, case, path)


def script_of(document: dict[str, Any], case: Case, path: Path) -> Script:
    entries = document.get("event", [])
    if not isinstance(entries, list):
        raise InputError(f"{path}: write each event under [[event]], with two brackets")
    incidents = [read_incident(entry, f"{path}, event[{i}]") for i, entry in enumerate(entries)]
    parsed = validate(Script, document | {"event": incidents}, path)
    if problems := list(script_problems(parsed, case)):
        raise report(path, problems)
    named = {getattr(it, "unit", None) or getattr(it, "storage", None) for it in parsed.event}
    if parts := [r.name for r in case.spec.resources if r.trip_fraction < 1 and r.name in named]:
        log.warning("a script acts on the whole of %s, whatever its trip_fraction", some_of(parts))
    return parsed


def read_incident(entry: Any, source: str) -> Incident:
    kind = entry.get("kind") if isinstance(entry, Mapping) else None
    if not isinstance(kind, str) or kind not in KINDS:
        found = "is missing" if kind is None else f"'{kind}' is not known"
        raise InputError(f"{source}: kind {found}. {suggest(str(kind or ''), KINDS)}")
    return validate(KINDS[kind], entry, source)
