"""Rows as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel

from testbed.files import PathLike, write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(
    out: PathLike, rows: Sequence[Mapping[str, Any]], header: Iterable[str] | None = None
) -> None:
    columns = list(rows[0] if header is None else header)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(column)) for column in columns] for row in rows)
    write_text(out, text.getvalue(), encoding="utf-8-sig")  # the mark tells Excel the encoding


def write_records(out: PathLike, kind: type[BaseModel], records: Iterable[BaseModel]) -> None:
    """One row a record. An estimate takes three columns: its value, `_low` and `_high`."""
    header: list[str] = []
    for name, field in kind.model_fields.items():
        types = (field.annotation, *get_args(field.annotation))
        is_estimate = any("low" in getattr(each, "model_fields", ()) for each in types)
        header += [name, f"{name}_low", f"{name}_high"] if is_estimate else [name]
    write_csv(out, [_flat(record.model_dump()) for record in records], header)


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    for name, cell in list(row.items()):
        if isinstance(cell, tuple):
            row[name] = "; ".join(cell)
        elif isinstance(cell, dict):
            row |= {name: cell["value"], f"{name}_low": cell["low"], f"{name}_high": cell["high"]}
    return row


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a name such as =A1 from being run as a formula."""
    if isinstance(cell, str) and (
        cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{cell}"
    return cell
