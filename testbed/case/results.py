"""The base of every result: its tables as flat DataFrames, and its look in a notebook."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any, get_args, get_origin

from pydantic import BaseModel

from testbed.case.base import Record
from testbed.exceptions import InputError, suggest
from testbed.words import label_of

if TYPE_CHECKING:
    from pandas import DataFrame

_KEY_COLUMNS = {"regions": "region", "ties": "tie", "buses": "bus", "days": "date"}
_ROWS_SHOWN = 12


class Result(Record):
    def tables(self) -> dict[str, DataFrame]:
        """Each of its lists, and under `summary` the rest in one row. No cell holds another."""
        import pandas as pd

        found = {"summary": pd.DataFrame([flat_row(type(self), self)])}
        for name, field in type(self).model_fields.items():
            kind, value = _listed(field.annotation), getattr(self, name)
            if kind is None:
                continue
            keys = [{_KEY_COLUMNS.get(name, "region"): key} for key in value]
            rows = list(value.values()) if isinstance(value, dict) else value
            flat = [dict(_cells("" if _is_record(kind) else name, kind, row)) for row in rows]
            if isinstance(value, dict):
                flat = [key | row for key, row in zip(keys, flat, strict=True)]
            header = [_KEY_COLUMNS.get(name, "region")] if isinstance(value, dict) else []
            header += dict(_cells("" if _is_record(kind) else name, kind, None))
            found[name] = pd.DataFrame(flat, columns=None if flat else header)
        return found

    def table(self, name: str) -> DataFrame:
        """One of `tables()`."""
        tables = self.tables()
        if name not in tables:
            raise InputError(f"there is no table '{name}'. {suggest(name, tables)}")
        return tables[name]

    def _heading_html(self) -> str:
        return f"<h4>{type(self).__name__}</h4>"

    def _tables_shown(self) -> dict[str, DataFrame]:
        tables = self.tables()
        for table in tables.values():
            for column in table.filter(regex="(^|_)verdict$"):
                table[column] = table[column].map(label_of)
        return tables

    def _repr_html_(self) -> str:
        tables, parts = self._tables_shown(), [self._heading_html()]
        tables["summary"] = tables.pop("summary")  # last
        for name, table in tables.items():
            if table.empty:
                continue
            shown = table.dropna(axis=1, how="all")
            html = (shown.T if len(table) == 1 else shown).to_html(
                max_rows=None if len(table) == 1 else _ROWS_SHOWN,
                index=len(table) == 1,
                header=len(table) > 1,
                float_format="{:,.4f}".format,
            )
            opened = " open" if len(parts) == 1 else ""
            parts.append(f"<details{opened}><summary>{escape(name)}</summary>{html}</details>")
        return "".join(parts)


def flat_row(kind: type[BaseModel], record: BaseModel | None) -> dict[str, Any]:
    """An estimate takes three columns: its value, `_low` and `_high`. A result's lists don't."""
    return {
        column: cell
        for name, field in kind.model_fields.items()
        if not (issubclass(kind, Result) and _listed(field.annotation))
        for column, cell in _cells(name, field.annotation, getattr(record, name, None))
    }


def _is_record(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _listed(kind: Any) -> Any:
    """What a tuple or a dict holds."""
    return {tuple: get_args(kind)[:1], dict: get_args(kind)[1:]}.get(get_origin(kind), [None])[0]


def _cells(name: str, kind: Any, value: Any) -> Iterator[tuple[str, Any]]:
    record = next(filter(_is_record, [kind] if _listed(kind) else [kind, *get_args(kind)]), None)
    if record:
        for column, cell in flat_row(record, value).items():
            yield name if column == "value" and name else f"{name}_{column}".lstrip("_"), cell
    elif isinstance(value, dict):
        for key, each in value.items():
            yield from _cells(f"{name}_{key}", _listed(kind), each)
    elif isinstance(value, tuple | list):
        yield name, "; ".join(map(str, value))
    else:
        yield name, value
