"""Write a draft as a folder, with a commented case file."""

import os
import tempfile
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd
import tomlkit
from pydantic import BaseModel

from testbed.case.model import Case
from testbed.case.settings import FleetTable
from testbed.case.spec import CaseSpec
from testbed.exceptions import InputError
from testbed.files import write_files
from testbed.importers.common.draft import Draft, Entry
from testbed.readers.case.loading import CASE_FILE, load_case
from testbed.readers.tables.documents import record_within
from testbed.readers.tables.text import printable

_WIDTH = 98
_TABLE_FROM_ROWS = 20


def write_case(draft: Draft, folder: Path) -> Case:
    """Nothing that is there is replaced, and nothing appears unless the case reads back."""
    draft = _with_fleet_tables(draft)
    texts = {name: table.to_csv(lineterminator="\n") for name, table in draft.tables.items()}
    texts |= draft.texts | {CASE_FILE: case_text(draft)}
    for home in sorted({(folder / name).parent for name in texts}):
        if home.exists() and not home.is_dir():
            raise InputError(f"{home} is a file. Give a folder for the case")
    if taken := [name for name in texts if (folder / name).exists()]:
        raise InputError(f"{folder} already holds {', '.join(taken)}. Choose another folder")
    contents = {name: text.encode() for name, text in texts.items()}
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch), contents)
        try:
            case = load_case(scratch)
        except InputError as error:
            raise InputError(
                f"the source gives no valid case. {str(error).replace(scratch + os.sep, '')}"
            ) from None
    write_files(folder, contents)
    return case


def _with_fleet_tables(draft: Draft) -> Draft:
    """A fleet that the importer marks as a table goes to a file of its own."""
    document, tables = dict(draft.document), dict(draft.tables)
    for kind in draft.tabled:
        if len(document[kind]) >= _TABLE_FROM_ROWS:
            model = record_within(CaseSpec.model_fields[kind].annotation)
            assert model
            rows = pd.DataFrame(document[kind], dtype=object).dropna(axis=1, how="all")
            ordered = [key for key in model.model_fields if key in rows]
            tables[f"{kind}.csv"] = rows[ordered].set_index("name")
            document[kind] = [{"table": f"{kind}.csv", "decimal": "point"}]
    return replace(draft, document=document, tables=tables)


def case_text(draft: Draft) -> str:
    lines = []
    for title, notes in (("Assumed", draft.assumed), ("Left out", draft.left_out)):
        if notes:
            lines += [
                f"# {title}:",
                *(line for note in notes for line in _comment(note, "# - ", "#   ")),
                "",
            ]
    document = {"format_version": CaseSpec.model_fields["format_version"].default} | draft.document
    lines += _keys(document, CaseSpec, set())
    for key, field in CaseSpec.model_fields.items():
        model, content = record_within(field.annotation), document.get(key)
        if model is None or not content:
            continue
        if key in ("responses", "windings"):
            tables = [
                (f"[{key}.{tomlkit.key(name).as_string()}]", entry)
                for name, entry in content.items()
            ]
        else:
            tables = (
                [(f"[[{key}]]", entry) for entry in content]
                if isinstance(content, list)
                else [(f"[{key}]", content)]
            )
        explained: set[str] = set()
        for title, entry in tables:
            lines += [
                "",
                title,
                *_keys(entry, FleetTable if "table" in entry else model, explained),
            ]
    return "\n".join(lines) + "\n"


def _keys(entry: Entry, model: type[BaseModel], explained: set[str]) -> Iterator[str]:
    """Each key is explained where it first appears."""
    for name, field in model.model_fields.items():
        key = field.alias or name
        if entry.get(key) is None or record_within(field.annotation):
            continue
        if key not in explained and field.description:
            explained.add(key)
            yield from _comment(field.description, "# ", "# ")
        yield f"{key} = {tomlkit.item(entry[key]).as_string()}"


def _comment(text: str, first: str, rest: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent=first, subsequent_indent=rest)
