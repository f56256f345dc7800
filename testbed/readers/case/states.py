"""A table of states, from a file or a DataFrame. Its columns are mapped as a fleet's are."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from testbed.arrays import Floats
from testbed.case.base import LARGEST, Number, repeated_names
from testbed.case.settings import FleetColumn, FleetTable
from testbed.case.states import MOST_STATES, FleetlessCase, Holding, States
from testbed.exceptions import InputError, require_at_most, suggest
from testbed.files import PathLike
from testbed.logs import logger
from testbed.readers.case.fleet_tables import (
    column_numbers,
    find_column,
    require_its_unit,
    table_options,
    with_own_names,
)
from testbed.readers.case.overrides import Settings
from testbed.readers.tables.table import Table, read_table, words
from testbed.readers.time.timeseries import without_unit

log = logger(__name__)

LARGEST_STATES_MB = 100
TIME, INITIAL = "time", "initial_hz"
_TOTALS = "inertia_mws", "load_mw", "loss_mw"
_LIKE_A_KEY = 0.8  # difflib's ratio
_LEAST_USUAL_INERTIA_S = 0.05  # on the load. Real systems have seconds; GW s for MW s gives less


@dataclass(frozen=True)
class StateOptions:
    """What the settings under `states` say."""

    mapping: FleetTable
    values: Mapping[str, Sequence[float]]  # for every row; several make a grid


def state_options(settings: Settings | None) -> tuple[StateOptions, Settings]:
    """Those under `states`, and then the others, which are the case's."""
    others, values = dict(settings or {}), {}
    for key in list(others):
        kind, _, name = key.partition(".")
        if kind == "states" and name and name.partition(".")[0] not in FleetTable.model_fields:
            values[name] = numbers_of(key, others.pop(key))
    mapping, rest = table_options("states", Path("the one given as states"), others)
    return StateOptions(mapping, values), rest


def numbers_of(name: str, given: Any) -> list[float]:
    """One number, a list of them, or text such as `1,2`."""
    listed = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, object))
    try:
        if found := TypeAdapter(list[Number]).validate_python(list(listed)):
            return found
    except ValidationError:
        pass
    raise InputError(f"{name} is '{given}', but should be a number, or several as in 1000,1400")


def read_states(
    source: pd.DataFrame | PathLike | None,
    case: FleetlessCase,
    options: StateOptions,
    also: Sequence[str] = (),
    varied: str | None = None,
) -> States:
    """Without a source, the options' values make the rows.

    `also` names further keys, which are optional. They are numbers in `States.table`, or NaN.
    `varied` is a product's key that gets a holding even if the table lacks it.
    """
    keys = _keys(case)
    known = [*keys, TIME, *also]
    for key in (*options.mapping.columns, *options.values):
        if key not in known or (key == TIME and key in options.values):
            raise InputError(f"settings under states: '{key}' is no key. {suggest(key, known)}")
    if source is None:
        if options.mapping.model_fields_set - {"table"}:
            raise InputError("settings under states map a table's columns, but no table is given")
        name, frame, numbers = "the grid", pd.DataFrame(index=range(1)), dict[str, Floats]()
    else:
        name, frame, numbers = _read(source, case, options, keys, also)
    for key, values in options.values.items():
        for wrong, problem in _faults(case, key, np.array(values)):
            if wrong.any():
                raise InputError(f"{key} is {values[int(wrong.argmax())]:g}, which {problem}")
    frame, numbers = _on_the_grid(frame, numbers, options.values)
    if varied:
        numbers.setdefault(varied, np.zeros(len(frame)))
    return _states(name, case, frame, numbers)


def _keys(case: FleetlessCase) -> list[str]:
    own = [*_TOTALS, *(f"{n}{way}_mw" for n in case.spec.responses for way in ("", "_down"))]
    regions = range(len(case.region_names))
    keys = [case.column(region, key) for region, key in product(regions, own)]
    for problem in repeated_names("the columns of a table of states", map(words, keys)):
        raise InputError(f"{problem}: rename that response")
    keys += [INITIAL, *(case.column(region, INITIAL) for region in regions)]
    return list(dict.fromkeys(keys + [it.column for it in case.spec.embedded if it.column]))


def _faults(case: FleetlessCase, key: str, values: Floats) -> list[tuple[np.ndarray, str]]:
    regions = range(len(case.region_names))
    faults = [
        (np.isnan(values), "is empty, or no number"),
        (np.abs(values) > LARGEST, "is too large"),
    ]
    if key in (INITIAL, *(case.column(region, INITIAL) for region in regions)):
        nominal = f"is no deviation from {case.spec.nominal_hz} Hz, such as -0.05"
        faults.append((np.abs(values) > case.spec.collapse_hz, nominal))
    elif key not in (case.column(region, "loss_mw") for region in regions):
        faults.append((values < 0, "is negative"))
    return faults


def _read(
    source: pd.DataFrame | PathLike,
    case: FleetlessCase,
    options: StateOptions,
    keys: list[str],
    also: Sequence[str],
) -> tuple[str, pd.DataFrame, dict[str, Floats]]:
    """The table's name, its rows to give back, and the numbers of each key that it has."""
    stated, known = options.mapping, [*keys, TIME, *also]
    table, frame = _opened(source, stated, known)
    mapping = with_own_names(table, dict.fromkeys(known, "number"), stated)
    for key, each in mapping.items():
        if not isinstance(each.column, str) or each.values or (key == TIME and each.times):
            raise InputError(f"states.columns.{key} takes one column, and for numbers `times`")
    found = {key: find_column(table, key, str(each.column)) for key, each in mapping.items()}
    _check_the_others(table, set(found.values()), known, stated)
    for key in found.keys() & options.values.keys():
        log.warning("%s: the values given for %s replace its column", table.path, key)
        del found[key]
    time = found.pop(TIME, None)
    given = _numbers(table, frame, {found[key]: (key, mapping[key]) for key in found}, stated)
    numbers = {key: given[c] * (mapping[key].times or 1) for key, c in found.items()}
    for key in (key for key in found if key not in also):
        for wrong, problem in _faults(case, key, numbers[key]):
            if wrong.any():
                row, column = int(wrong.argmax()), found[key]
                place = table.place(table.cells.index[row], column)
                more = f". So it is in {wrong.sum() - 1:,} more rows" if wrong.sum() > 1 else ""
                raise InputError(f"{place}: '{frame.iat[row, column]}' {problem}{more}")
    if not isinstance(source, pd.DataFrame):
        for column, values in given.items():
            frame.isetitem(column, values)
    if time is not None and table.header[time] != TIME:
        frame[TIME] = frame.iloc[:, time]
    for key, values in numbers.items():
        if table.header[found[key]] != key or mapping[key].times or key in also:
            frame[key] = values
    return str(table.path), frame, numbers


def _opened(
    source: pd.DataFrame | PathLike, stated: FleetTable, known: list[str]
) -> tuple[Table, pd.DataFrame]:
    """A DataFrame's table has no cells: writing its numbers out would take longer than the rest."""
    if isinstance(source, pd.DataFrame):
        path, header = Path("<DataFrame>"), [str(name).strip() for name in source.columns]
        require_at_most(path, len(source), MOST_STATES, "rows")
        if not len(source):
            raise InputError(f"{path} has no rows")
        is_plain = source.index.dtype.kind == "i" and source.index.is_unique
        cells = pd.DataFrame(index=source.index if is_plain else range(len(source)))
        table, frame = Table(path, header, cells, ",", "", row_name="row"), source.copy()
    else:
        named = [name for each in stated.columns.values() for name in each.headers]
        expected = {words(without_unit(name)) for name in (*known, *named)}
        table = read_table(
            Path(source),
            lambda name: words(without_unit(name)) in expected,
            sheet=stated.sheet,
            most_rows=MOST_STATES,
            most_mb=LARGEST_STATES_MB,
            worded=True,
        )
        frame = table.cells.set_axis(table.header, axis=1).reset_index(drop=True)
    for problem in repeated_names(f"{table.path}, its columns", filter(None, table.header)):
        raise InputError(problem)
    return table, frame


def _numbers(
    table: Table,
    frame: pd.DataFrame,
    columns: dict[int, tuple[str, FleetColumn]],
    stated: FleetTable,
) -> dict[int, Floats]:
    """By column, before any factor."""
    typed = [c for c in columns if frame.dtypes.iloc[c].kind in "iuf"]
    texts = {c: frame.iloc[:, c].to_numpy(object) for c in columns if c not in typed}
    cells = pd.DataFrame({c: [str(it).strip() for it in each] for c, each in texts.items()})
    written = replace(table, cells=cells.set_axis(table.cells.index)) if texts else table
    bare = replace(table, cells=pd.DataFrame(columns=typed, dtype=object))
    for column, (key, each) in columns.items():
        require_its_unit(bare if column in typed else written, column, key, each)
    found = {c: frame.iloc[:, c].to_numpy(float, na_value=np.nan) for c in typed}
    return found | column_numbers(written, list(texts), stated.decimal)


def _check_the_others(table: Table, used: set[int], known: list[str], stated: FleetTable) -> None:
    """They pass through. But a product that is left out in silence would change the answer."""
    passed = {*map(words, stated.ignore), "required mw"}
    by_words = {words(key): key for key in known if key != TIME}
    by_words |= {words(key.rpartition("_")[0]): key for key in by_words.values()}  # without a unit
    for column, name in enumerate(table.header):
        if column in used or words(name) in passed:
            continue
        remedy = f"Map it with states.columns.KEY, or pass it through with states.ignore={name!r}"
        if words(name).endswith((" mw", " gw", " kw")):
            hint = suggest(name, [key for key in known if key.endswith("_mw")]).rstrip(".")
            raise InputError(
                f"{table.path}: the column '{name}' is no product of the case. "
                f"{hint if hint.endswith('?') else hint + '.'} {remedy}"
            )
        if near := get_close_matches(words(name), by_words, n=1, cutoff=_LIKE_A_KEY):
            meant = by_words[near[0]]
            log.warning(
                "%s: the column '%s' is not used. Is it %s? %s", table.path, name, meant, remedy
            )


def _on_the_grid(
    frame: pd.DataFrame, numbers: dict[str, Floats], values: Mapping[str, Sequence[float]]
) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Each row with every combination of the values."""
    count, rows = math.prod(map(len, values.values())), len(frame)
    require_at_most("the grid", count * rows, MOST_STATES, "rows")
    if count > 1:
        frame = frame.iloc[np.arange(rows).repeat(count)].copy()
        frame = frame if frame.index.dtype.kind != "i" else frame.reset_index(drop=True)
        numbers = {key: each.repeat(count) for key, each in numbers.items()}
    for key, each in zip(values, np.meshgrid(*values.values(), indexing="ij"), strict=True):
        frame[key] = numbers[key] = np.tile(each.ravel().astype(float), rows)
    return frame, numbers


def _states(
    name: str, case: FleetlessCase, frame: pd.DataFrame, numbers: dict[str, Floats]
) -> States:
    spec, regions = case.spec, range(len(case.region_names))
    inertia, load, loss = ([case.column(region, key) for region in regions] for key in _TOTALS)
    lost = [key for key in loss if key in numbers] or loss[:1]
    for key in (*inertia, *load, *lost, *(it.column for it in spec.embedded if it.column)):
        if key not in numbers:
            raise InputError(
                f"{name} has no column '{key}'. Map one with states.columns.{key}=NAME, or give "
                f"all rows a value with states.{key}=VALUE"
            )

    def columns(keys: Sequence[str]) -> Floats:
        found = np.zeros((len(keys), len(frame)))
        for row, key in zip(found, keys, strict=True):
            row[:] = numbers.get(key, 0)
        return found.T

    starts = [INITIAL, *(case.column(region, INITIAL) for region in regions)]
    initial_hz = columns([key for key in dict.fromkeys(starts) if key in numbers])
    if (initial_hz != initial_hz[:, :1]).any():
        raise InputError(f"{name}: all regions start at one frequency. Give one column, {INITIAL}")
    if initial_hz.size and spec.security.prefault_hz:
        log.warning("each row starts from its %s, not from security.prefault_hz", INITIAL)
    ways = {
        (region, response): [case.column(region, f"{response}{way}_mw") for way in ("", "_down")]
        for region, response in product(regions, spec.responses)
    }
    held = {at: keys for at, keys in ways.items() if numbers.keys() & keys}
    states = States(
        frame,
        inertia_mws=columns(inertia),
        load_mw=columns(load),
        loss_mw=columns(loss),
        initial_hz=initial_hz[:, :1],
        holdings=tuple(Holding(*at, down in numbers) for at, (_, down) in held.items()),
        up_mw=columns([up for up, _ in held.values()]),
        down_mw=columns([down for _, down in held.values()]),
        embedded_mw=columns([it.column or "" for it in spec.embedded])
        + [it.size_mw or 0 for it in spec.embedded],
    )
    if 0 < states.inertia_mws.max() < _LEAST_USUAL_INERTIA_S * states.load_mw.sum(1).min():
        log.warning("%s: the inertia is tiny beside the load. It is read as MW s, not GW s", name)
    return states
