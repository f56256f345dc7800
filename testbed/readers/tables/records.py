"""JSON records as the rows of a table."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from testbed.exceptions import InputError, require_at_most

MOST_OBJECTS = 5_000_000
DEEPEST_NESTING = 20

_COMMENTS = re.compile(r"(?:\s*+(?://|#).*+)*+")
_OPENING = re.compile(r'\s*(\{\s*["\'}]|\[\s*[\[{\]]|[\[{]\s*$)')
_BETWEEN_DOCUMENTS = re.compile(r"[\s,]*")

Record = dict[str, str]


class Records(NamedTuple):
    rows: list[Record]
    title: str  # what the wrapping object says of them, a line for each key


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text, len(_comments(text))))


def _comments(text: str) -> str:
    """The lines of comment above a document."""
    return found[0] if (found := _COMMENTS.match(text)) else ""


def read_records(text: str, path: Path, expected: Callable[[str], bool]) -> Records:
    """Of the lists of records in a document, the one with the most `expected` keys."""
    require_at_most(path, text.count("{") + text.count("["), MOST_OBJECTS, "JSON records")
    try:
        documents = list(_documents(text, path))
        notes = [_comments(text)]
        lists = dict(_lists(documents[0] if len(documents) == 1 else documents, "", notes, 0))
        tables = {key: [_flat(_fields(row), 0) for row in rows] for key, rows in lists.items()}
    except RecursionError:
        raise InputError(
            f"{path} is nested deeper than the limit of {DEEPEST_NESTING} levels. Give a list of "
            "records"
        ) from None
    if not tables:
        raise InputError(
            f'{path} holds no list of records, such as [{{"time": "2025-01-31T14:15Z", ...}}]'
        )
    scores = {
        key: sum(map(expected, {name for row in rows[:100] for name in row}))
        for key, rows in tables.items()
    }
    best = [key for key, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"{path}: the lists {best[:5]} could each be meant. Keep one in the file")
    return Records(tables[best[0]], "\n".join(notes))


def unique_keys(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. The decoder by itself would keep the last of two equal keys."""
    if len(record := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"{path}: one object has the key '{key}' twice. Keep one")
    return record


def _documents(text: str, path: Path) -> Iterator[Any]:
    """One document, or one after another as in JSON lines. Numbers stay as they are written."""
    as_record = partial(unique_keys, path)
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=as_record
    )
    at = len(_comments(text))
    while (gap := _BETWEEN_DOCUMENTS.match(text, at)) and gap.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
            ) from None
        yield document


def _lists(node: Any, key: str, notes: list[str], depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Each list of records under its key. What lies beside the lists goes to `notes`."""
    if depth > DEEPEST_NESTING:
        raise RecursionError
    if isinstance(node, list):
        if node and all(isinstance(page, list) for page in node):
            yield from _lists([row for page in node for row in page], key, notes, depth + 1)
        elif any(isinstance(row, dict) for row in node):
            yield key, node
    elif isinstance(node, dict):
        if rows := _transposed(node):
            yield key, rows
        for name, value in node.items():
            yield from _lists(value, f"{key} {name}".strip(), notes, depth + 1)
    elif isinstance(node, str):
        notes.append(f"{key}: {node}")


def _transposed(node: dict[str, Any]) -> list[dict[str, Any]]:
    """The records of an object that holds a list for each column, or `columns` and `data`."""
    lists = {name: value for name, value in node.items() if isinstance(value, list)}
    names, data = lists.get("columns", []), lists.get("data", [])
    if names and all(isinstance(row, list) and len(row) == len(names) for row in data):
        return [dict(zip(map(str, names), row, strict=True)) for row in data]
    plain = not any(isinstance(cell, dict | list) for cells in lists.values() for cell in cells)
    if plain and len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return []


def _fields(row: Any) -> Any:
    """Open-data portals keep a record's columns under `fields`, beside their own bookkeeping."""
    for wrapper in ("record", "fields"):
        if isinstance(row, dict) and isinstance(row.get(wrapper), dict):
            row = row[wrapper]
    return row


def _flat(node: Any, depth: int, key: str = "") -> Record:
    """A nested value is named by the keys that lead to it."""
    if depth > DEEPEST_NESTING:
        raise RecursionError
    if isinstance(node, list):
        return {key: ", ".join(cell for v in node for cell in _flat(v, depth + 1).values())}
    if not isinstance(node, dict):
        return {} if node is None and not key else {key: "" if node is None else str(node).strip()}
    record: Record = {}
    for name, value in node.items():
        record |= _flat(value, depth + 1, f"{key} {name}".strip())
    return record
