"""Results as flat tables, and those as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import pandas as pd
import xarray as xr
from pydantic import BaseModel

from testbed.case.results import flat_row
from testbed.files import PathLike, Paths, atomic, check_outputs, write_files

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_SIGNED_NUMBER = r"[-+][\d.,]+(?:[eE][-+]?\d+)?"
ITEMS = {"units": "unit", "plants": "plant", "stores": "store", "ties": "tie"}
ITEMS |= {"regions": "region", "losses": "loss", "offers": "offer"}


def flat_tables(dataset: xr.Dataset, only: Container[str] | None = None) -> dict[str, pd.DataFrame]:
    """Of a run or a range: a table for each kind of item, and `slots` for what has none."""
    along, tables = dataset["slot"].dims[0], {}
    for name, items in [("slots", ()), *((key, (it,)) for key, it in ITEMS.items())]:
        own = [key for key, it in dataset.data_vars.items() if it.dims in ((along, *items), items)]
        if own and (only is None or name in only):
            table = dataset[own].to_dataframe([along, *items]).reset_index()
            table.insert(0, "slot", table.pop("slot"))
            table.insert(1, "time", table.pop("time").dt.tz_localize("UTC"))
            table = table.rename(columns={f"{item}_region": "region" for item in items})
            tables[name] = table.dropna().reset_index(drop=True) if name == "losses" else table
    return tables


def as_csv(rows: Sequence[Mapping[str, Any]], header: Iterable[str] | None = None) -> bytes:
    columns = list(rows[0] if header is None else header)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode("utf-8-sig")  # the mark tells Excel the encoding


def write_csv(out: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    with atomic(out) as scratch:
        scratch.write_bytes(as_csv(rows))


def write_frame(out: PathLike, frame: pd.DataFrame) -> None:
    """Text that is only a number, such as -0.3, is no formula and stays as it is."""
    if any(frame.index.names) or frame.index.dtype.kind != "i":  # such as the rows' times
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.set_axis([_as_text(name) for name in frame.columns], axis=1)
    for column in (c for c, kind in enumerate(frame.dtypes) if kind.kind == "O"):
        texts = frame.iloc[:, column].astype(object)
        is_number = texts.astype(str).str.fullmatch(_SIGNED_NUMBER, na=False)
        cells.isetitem(column, texts.where(is_number, texts.map(_as_text)).to_numpy())
    with atomic(out) as scratch:
        cells.to_csv(scratch, index=False, encoding="utf-8-sig")


def table_paths(
    folder: PathLike | None, names: Sequence[str], *inputs: Paths | None
) -> dict[str, Path]:
    """The CSV files of these names in a folder, if any, each checked as an output."""
    if folder is None:
        return {}
    paths = check_outputs(folder, [f"{name}.csv" for name in names], *inputs)
    return dict(zip(names, paths, strict=True))


def write_tables(result: BaseModel, paths: Mapping[str, PathLike]) -> None:
    """Some of a result's tuples of records, by their names, into one folder: all or none."""
    tables = {}
    for name, path in paths.items():
        kind = get_args(type(result).model_fields[name].annotation)[0]
        rows = [flat_row(kind, it) for it in getattr(result, name)]
        tables[Path(path).name] = as_csv(rows, flat_row(kind, None))
    if tables:
        write_files(Path(path).parent, tables)


def write_frames(tables: Mapping[str, pd.DataFrame], paths: Mapping[str, PathLike]) -> None:
    """The same for DataFrames. A missing value is an empty cell."""
    files = {}
    for name, path in paths.items():
        files[Path(path).name] = frame_as_csv(tables[name])
    if files:
        write_files(Path(path).parent, files)


def frame_as_csv(table: pd.DataFrame) -> bytes:
    rows: Any = table.astype(object).where(table.notna(), None).to_dict("records")
    return as_csv(rows, table.columns)


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a name such as =A1 from being run as a formula."""
    if isinstance(cell, str) and (
        cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{cell}"
    return cell
