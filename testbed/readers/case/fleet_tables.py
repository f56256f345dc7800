"""Entries of a case that stand for a table's rows: units, plants, stores, ties and the like."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel

from testbed.case.base import MOST_RESOURCES
from testbed.case.settings import FleetColumn, FleetTable
from testbed.case.spec import LISTS, CaseSpec
from testbed.exceptions import InputError, suggest
from testbed.logs import logger
from testbed.readers.case.fleet_totals import without_totals
from testbed.readers.case.overrides import Settings, apply_settings
from testbed.readers.tables.documents import record_within, validate
from testbed.readers.tables.entries import Row
from testbed.readers.tables.numbers import MISSING, read_numbers
from testbed.readers.tables.table import Table, read_table, words
from testbed.readers.tables.text import LARGEST_TABLE_MB
from testbed.readers.time.timeseries import without_unit

log = logger(__name__)


Form = Literal["number", "flag", "points", "names", "choice", "text"]

_FLAGS = dict.fromkeys(["1", "true", "yes", "y", "x", "on", "wahr", "vrai", "ja", "oui"], True)
_FLAGS |= dict.fromkeys(["0", "false", "no", "n", "off", "falsch", "faux", "nein", "non"], False)
_LEFT_OPEN = frozenset(mark for mark in MISSING if not mark.startswith(("#", "?")))
# What a header may say that a key's own unit is not, by the key's ending.
_SCALED = r"(?<![a-z])[kg](w[hs]?|vas?)\b"
_OTHER_UNITS = (
    ("_mw|_mva", _SCALED),
    ("cost|price", r"(?<![a-z])([km] ?[€$£]|[km](eur|usd|gbp)\b|thousands?\b)"),
    ("_h$", r"(/|\bper) ?(min|s\b|sec|day)|[ (\[](min|mins|minutes?|s|sec|seconds?|days?)\W*$"),
    ("_s$", r"\b(mws|mw s|mvas|ms)\W*$"),
    ("", r"%|\b(pct|percent|per cent)\b"),
)
_SHARES = "_fraction", "_fraction_per_hz", "_efficiency"


def expand_tables(
    document: dict[str, Any], locate: Callable[[str], Path], source: object
) -> list[Path]:
    """Put each table's rows in the place of the entry that names it. Give the files read."""
    paths = []
    for kind in LISTS:
        entries = document.get(kind)
        if isinstance(entries, str):
            entries = {"table": entries}
        if isinstance(entries, Mapping) and "table" in entries:
            entries = [entries]
        if not isinstance(entries, list):
            continue
        document[kind] = []
        for index, entry in enumerate(entries):
            if not (isinstance(entry, Mapping) and "table" in entry):
                document[kind].append(entry)
                continue
            own = {key: entry[key] for key in FleetTable.model_fields if key in entry}
            stated = validate(FleetTable, own, f"{source}, {kind}[{index}]")
            shared = {key: value for key, value in entry.items() if key not in own}
            paths.append(locate(stated.table))
            model = record_within(CaseSpec.model_fields[kind].annotation)
            assert model
            document[kind] += read_entries(kind, model, paths[-1], stated, shared, source)
    return paths


def table_options(name: str, path: Path, settings: Settings | None) -> tuple[FleetTable, Settings]:
    """For a table that a command names: the settings under `name`, and then the others."""
    own = {key: it for key, it in (settings or {}).items() if key.partition(".")[0] == name}
    apply_settings(document := {name: dict[str, Any]()}, own)
    if not isinstance(document[name], dict) or "table" in document[name]:
        raise InputError(f"the table is {path}. Settings such as {name}.columns.KEY only map it")
    stated = validate(FleetTable, document[name] | {"table": str(path)}, f"settings under {name}")
    return stated, {key: it for key, it in (settings or {}).items() if key not in own}


def _forms(model: type[BaseModel]) -> dict[str, Form]:
    def form(annotation: Any) -> Form:
        if get_origin(annotation) is Literal:
            return "choice"
        if get_origin(annotation) is tuple:
            return "names" if get_origin(get_args(annotation)[0]) is Annotated else "points"
        plain: dict[Any, Form] = {float: "number", int: "number", bool: "flag", str: "text"}
        return plain.get(annotation) or form(get_args(annotation)[0])

    return {f.alias or name: form(f.annotation) for name, f in model.model_fields.items()}


def read_entries(
    kind: str,
    model: type[BaseModel],
    path: Path,
    stated: FleetTable,
    shared: dict[str, Any],
    source: object,
    most_rows: int = MOST_RESOURCES,
) -> list[Row]:
    """A table's rows under the keys of `model`, not yet checked. Messages call them `kind`."""
    forms = _forms(model)
    for key in (*stated.columns, *shared):
        if key not in forms:
            raise InputError(
                f"{source}: '{key}', given for {stated.table}, is no key of {kind}. "
                f"{suggest(key, [*forms, *FleetTable.model_fields])}"
            )
    named = [name for each in stated.columns.values() for name in each.headers]
    expected = {words(without_unit(name)) for name in (*forms, *named)}
    table = read_table(
        path,
        lambda name: words(without_unit(name)) in expected,
        sheet=stated.sheet,
        most_rows=most_rows,
        most_mb=LARGEST_TABLE_MB,
        worded=True,
        with_totals=True,
    )
    table = without_totals(table, stated.decimal)
    mapping = with_own_names(table, forms, stated)
    found = {
        key: [find_column(table, key, name) for name in each.headers]
        for key, each in mapping.items()
    }
    _warn_of_unused(table, {c for each in found.values() for c in each}, forms, stated)
    numeric = {
        column
        for key, each in mapping.items()
        for column in found[key]
        if each.values is None and (forms[key] == "number" or len(found[key]) > 1)
    }
    for key, each in mapping.items():
        if forms[key] == "number" and each.values is None:
            require_its_unit(table, found[key][0], key, each)
        elif each.times:
            raise InputError(f"{source}: {key} is no single number, so it takes no `times`")
    for comment in re.findall(r"(?m)^#.*\d.*", table.notes):
        log.warning("%s: the row '%s' is passed over as a comment", path, comment[:40])
    numbers = column_numbers(table, sorted(numeric), stated.decimal)
    rows = [Row(shared, path, line) for line in table.cells.index]
    for key, each in mapping.items():
        for index, row in enumerate(rows):
            if len(found[key]) > 1:
                pairs = np.reshape([numbers[c][index] for c in found[key]], (-1, 2))
                value = pairs[~np.isnan(pairs).all(axis=1)].tolist() or None
            elif found[key][0] in numeric and each.values is None and forms[key] == "number":
                value = numbers[found[key][0]].item(index)
                value = float(f"{value * each.times:.15g}") if each.times else value
                value = None if np.isnan(value) else value
            else:
                value = _cell(table, row.line, found[key][0], forms[key], each)
            row.take(key, value, table.header[found[key][0]])
    return rows


def with_own_names(
    table: Table, forms: dict[str, Form], stated: FleetTable
) -> dict[str, FleetColumn]:
    """A column that is named like a key needs no mapping."""
    taken = {words(n) for each in stated.columns.values() for n in each.headers}
    free = set(map(words, table.header)) - taken - set(map(words, stated.ignore))
    free |= {"name"} & set(map(words, table.header))
    return {key: FleetColumn(column=key) for key in forms if words(key) in free} | stated.columns


def find_column(table: Table, key: str, name: str) -> int:
    bare = [words(without_unit(header)) for header in table.header]
    alike = [column for column, header in enumerate(bare) if header == words(without_unit(name))]
    if not (matches := table.columns_named(name) or alike):
        raise table.lacking(name, key)
    if len(matches) > 1:
        raise InputError(f"{table.path} has {len(matches)} columns like '{name}'. Keep one")
    return matches[0]


def require_its_unit(table: Table, column: int, key: str, stated: FleetColumn) -> None:
    """Of a column of numbers."""
    header, percent = table.header[column], table.cells[column].str.endswith("%")
    if percent.any():
        if stated.times or not key.endswith(_SHARES):
            place = table.place(percent.idxmax(), column)
            raise InputError(f"{place}: a percentage suits only a share, and needs no `times`")
        return
    said = f"{header} {''.join(table.units[column : column + 1])}".casefold().replace("_", " ")
    if not re.search(r"\bm(wh?|va)\b", said):
        said += " " + " ".join(found[0] for found in re.finditer(_SCALED, table.title.casefold()))
    for ending, unit in _OTHER_UNITS if stated.times is None else ():
        if re.search(ending, key) and re.search(unit, said):
            raise InputError(
                f"{table.path}: the column '{header}' seems to have another unit than {key}. "
                f'Give the factor, 1 if there is none: {key} = {{ column = "{header}", times = 1 }}'
            )


def _warn_of_unused(
    table: Table, used: set[int], forms: dict[str, Form], stated: FleetTable
) -> None:
    ignored = set(map(words, stated.ignore))
    for column, name in enumerate(table.header):
        if name and column not in used and words(name) not in ignored:
            hint = suggest("_".join(words(name).split()), forms)
            log.warning(
                "%s: the column '%s' is not used. %s it under `columns`, or list it under `ignore`",
                table.path,
                name,
                f"{hint} Map" if hint.endswith("?") else "Map",
            )


def column_numbers(table: Table, columns: list[int], decimal: str | None) -> dict[int, np.ndarray]:
    """NaN where a cell is left open. A spreadsheet's error is no such cell."""
    if not columns:
        return {}
    cells, percent = table.cells.copy(), {}
    for column in columns:
        text = cells[column]
        table.refuse(text.str.casefold().isin(MISSING - _LEFT_OPEN), column, "is not a number")
        percent[column] = text.str.endswith("%").to_numpy(bool)
        cells[column] = text.str.removesuffix("%").str.strip()
    values = read_numbers(replace(table, cells=cells), columns, decimal).T
    return {c: mine / np.where(percent[c], 100, 1) for c, mine in zip(columns, values, strict=True)}


def _cell(table: Table, line: int, column: int, form: Form, stated: FleetColumn) -> Any:
    text: str = table.cells[column][line].replace("\u00a0", " ")
    if stated.values is not None:
        folded = {name.casefold(): value for name, value in stated.values.items()}
        if text.casefold() in folded:
            return stated.values.get(text, folded[text.casefold()])
        if text.casefold() in _LEFT_OPEN:
            return None
        raise InputError(
            f"{table.place(line, column)}: '{text}' is not among its `values`. "
            f"{suggest(text, stated.values)}"
        )
    if not text or (form != "text" and text.casefold() in _LEFT_OPEN):
        return None
    if form == "flag":
        if (flag := _FLAGS.get(text.casefold().removesuffix(".0"))) is None:
            raise InputError(f"{table.place(line, column)}: '{text}' is neither yes nor no")
        return flag
    if form == "names":
        return [name.strip(" '\"") for name in re.split("[;,]", text.strip("[]()")) if name.strip()]
    if form == "points":
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(
                f"{table.place(line, column)}: '{text[:60]}' is no list of points such as "
                "[[100, 2500], [400, 9000]]"
            ) from None
    return text.casefold() if form == "choice" else text
