"""Settings given as `key=value`, laid over what a file says."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from testbed.exceptions import InputError, suggest
from testbed.readers.tables.entries import entry_name

Settings = Mapping[str, Any]


_SIZES = {"size_mw", "peak_load_fraction", "unit"}
# The contingency's size has three spellings, and a setting replaces the file's. Its bus goes with
# its region.
_REPLACES = {key: _SIZES - {key} for key in _SIZES} | {"region": {"bus"}}


def parse_settings(assignments: Iterable[str] | None) -> dict[str, Any]:
    return {key: _value(text) for key, text in map(_split, assignments or ())}


def parse_value_lists(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Read `key=a,b,c`."""
    return {
        key: [_value(part.strip()) for part in text.split(",") if part.strip()]
        for key, text in map(_split, assignments)
    }


def _split(assignment: str) -> tuple[str, str]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"'{assignment}' is no setting: write key=value, as in security.beta=0.99")
    return key, text


def _value(text: str) -> Any:
    """As TOML, or else as plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def apply_settings(document: dict[str, Any], settings: Settings) -> None:
    """Set dotted keys in place. An entry of a list is picked by its name or by its index."""
    for key, value in settings.items():
        *parents, last = _parts(document, key)
        node: Any = document
        for part in parents:
            place = _place(node, part, key)
            if isinstance(node, dict) and node.get(place) is None:
                node[place] = {}
            node = node[place]
        node[_place(node, last, key)] = value
        if parents == ["contingency"]:
            for other in _REPLACES.get(last, ()):
                if f"contingency.{other}" not in settings:
                    node.pop(other, None)


def _parts(document: dict[str, Any], key: str) -> list[str]:
    """A name may hold dots and brackets of its own."""
    kind, _, rest = key.partition(".")
    entries = document.get(kind)
    names = map(entry_name, entries if isinstance(entries, list) else ())
    name = max((n for n in names if n and rest.startswith(f"{n}.")), key=len, default=None)
    if name:
        return [kind, name, *_parts({}, rest[len(name) + 1 :])]
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")


def _place(node: Any, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"setting {key}: what comes before '{part}' is a value, not a table")
    names = [entry_name(e) or str(index) for index, e in enumerate(node) if isinstance(e, dict)]
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(node):
        return int(part)
    raise InputError(
        f"setting {key}: no entry has the name or index '{part}'. {suggest(part, names)}"
    )
