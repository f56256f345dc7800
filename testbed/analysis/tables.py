"""Rows as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from testbed.case.results import flat_row
from testbed.exceptions import InputError
from testbed.files import PathLike, Paths, check_output, write_text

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


def table_paths(
    folder: PathLike | None, names: Sequence[str], *inputs: Paths | None
) -> dict[str, Path]:
    """Make the folder for CSV files of these names, if any, and check each as an output."""
    if folder is None:
        return {}
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file. Give a folder for the tables")
    Path(folder).mkdir(parents=True, exist_ok=True)
    return {name: check_output(Path(folder, f"{name}.csv"), *inputs) for name in names}


def write_tables(result: BaseModel, paths: Mapping[str, PathLike]) -> None:
    """Some of a result's tuples of records, by their names."""
    for name, path in paths.items():
        kind = get_args(type(result).model_fields[name].annotation)[0]
        write_csv(path, [flat_row(kind, it) for it in getattr(result, name)], flat_row(kind, None))


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a name such as =A1 from being run as a formula."""
    if isinstance(cell, str) and (
        cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{cell}"
    return cell
