"""Make a case from dicts and DataFrames, or from another case."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.case.model import Case, Origin
from testbed.case.spec import LISTS
from testbed.exceptions import InputError, suggest
from testbed.files import PathLike
from testbed.logs import warns_once
from testbed.readers.case.in_memory import as_document
from testbed.readers.case.loading import as_case, make_case
from testbed.readers.case.overrides import Settings
from testbed.readers.case.presets import withdraw_preset
from testbed.readers.tables.entries import entry_name


@warns_once
def build_case(document: Mapping[str, Any], series: pd.DataFrame | None = None) -> Case:
    """Check a dict that has the keys of a case file, and join it with its `series`.

    A DataFrame can stand wherever a case names a table, and for a list such as `units`.
    Files are looked for from the working folder. Raises `InputError` with every problem found.
    """
    held: list[Path] = []
    plain = as_document(document, held)
    if not isinstance(plain, dict):
        raise InputError("build_case takes a dict. To read a file, use load_case")
    if series is not None and isinstance(day := plain.get("day"), dict):
        stated = day.get("series", [])
        day["series"] = [stated] if isinstance(stated, str) else stated
        day["series"].append(as_document(series, held, "series"))
    return make_case(plain, {}, None, Origin(in_memory=tuple(held)), "the case")


@warns_once
def change_case(
    case: Case | PathLike,
    settings: Settings | None = None,
    *,
    add: Mapping[str, Any] | None = None,
    remove: str | Iterable[str] = (),
    series: pd.DataFrame | None = None,
) -> Case:
    """Give a changed copy of a case, checked like any other.

    `remove` names resources, ties or losses. `add` maps a list's key, such as `"units"`, to one
    entry, several, or a DataFrame. `settings` are those of `load_case`, and are applied last.
    The columns of `series` join the case's own, and replace those of the same name.
    """
    case = as_case(case)
    document = as_document(case.spec.model_dump(by_alias=True, exclude_unset=True), [])
    if case.reduced:  # those that only couple come back by themselves
        ties = document.get("ties", [])
        document["ties"] = [tie for tie in ties if tie["limit_mw"] or len(tie) > 3]
    if "preset" in (settings or {}):
        withdraw_preset(document)
    for name in [remove] if isinstance(remove, str) else remove:
        _remove(document, name)
    held = list(case.origin.in_memory)
    for kind, entries in (add or {}).items():
        if kind not in LISTS:
            raise InputError(
                f"add has '{kind}', which is no list of a case. {suggest(kind, LISTS)}"
            )
        new = as_document(entries, held, kind)
        new = {"table": str(Path(new).resolve())} if isinstance(new, str) else new
        document[kind] = [*document.get(kind, []), *(new if isinstance(new, list) else [new])]
    if series is not None:
        document["day"]["series"] = [*case.spec.day.series, as_document(series, held, "series")]
    renames = any(key in LISTS or key.endswith((".name", "column")) for key in settings or ())
    seen = () if renames else case.spec.day.series
    origin = case.origin._replace(in_memory=tuple(held), seen=seen)
    return make_case(document, settings or {}, case.source, origin, "the changed case")


def _remove(document: dict[str, Any], name: str) -> None:
    """`name` may be given with its list, as in `ties.north-south`."""
    entries = [(kind, entry) for kind in LISTS for entry in document.get(kind, [])]
    named = [(k, e) for k, e in entries if name in (entry_name(e), f"{k}.{entry_name(e)}")]
    if not named:
        names = (entry_name(entry) or "" for _, entry in entries)
        raise InputError(f"remove has '{name}', which the case lacks. {suggest(name, names)}")
    if len(named) > 1:
        raise InputError(f"remove has '{name}'. Say {' or '.join(f'{k}.{name}' for k, _ in named)}")
    document[named[0][0]].remove(named[0][1])
