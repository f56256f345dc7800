"""Which columns of a long schedule hold the resources' names and their values."""

import re

import pandas as pd

from testbed.case.settings import ScheduleOptions
from testbed.exceptions import InputError, some_of
from testbed.readers.schedule.names import NAMING, ROLE_WORDS, ResourceNames, Role, is_way, role_of
from testbed.readers.tables.numbers import holds_numbers, read_numbers
from testbed.readers.tables.table import Table, words
from testbed.readers.time.columns import may_tell_time
from testbed.readers.time.timeseries import NUMBERING, SeriesFile
from testbed.readers.time.vocabulary import side

VALUE_KEYS: dict[Role, str] = {
    "output": "value_column",
    "commitment": "commitment_column",
    "reserve": "reserve_column",
}
# Any other column of words may say that a row is of another product, or of the other direction.
_BESIDE_THE_POINT = {"region", "area", "zone", "bus", "node", "unit", "units", "fuel", "comment"}
_OF_THE_RECORD = re.compile(r"(region|connection ?point) ?id|.*bm ?unit( id)?|last ?changed")
_INTERVENTION = "intervention"
_MOST_LISTED, _MOST_TRIED = 12, 1000


def column_named(table: Table, name: str | None) -> int | None:
    found = table.columns_named(name) if name else []
    if len(found) > 1:
        raise InputError(f"{table.path} has {len(found)} columns called '{name}'. Rename one")
    return found[0] if found else None


def listed(table: Table, columns: list[int]) -> str:
    return some_of((f"'{table.header[column]}'" for column in columns), _MOST_LISTED)


def naming_columns(
    table: Table, names: ResourceNames, role: Role, options: ScheduleOptions
) -> list[int]:
    """Of a long table: the one that holds the case's names, and those that say which reserve."""
    column = _name_column(table, names, role, options)
    if column is None:
        return []
    passed_over = _BESIDE_THE_POINT | ROLE_WORDS["commitment"]
    passed_over |= {words(name) for name in (*options.sum_over, options.commitment_column or "")}
    qualifying = [
        other
        for other, name in enumerate(table.header)
        if role == "reserve"
        and other != column
        and not (words(name) in passed_over or _OF_THE_RECORD.fullmatch(words(name)))
        and not (may_tell_time(name) or (side(name) and ":" in table.cells[other].iloc[0]))
        and not (holds_numbers(table, other) or _repeats_its_header(table, other))
    ]
    return [column, *sorted(qualifying, key=lambda c: all(map(is_way, table.cells[c].unique())))]


def _repeats_its_header(table: Table, column: int) -> bool:
    """As the first columns of AEMO's files do, where I marks the header and D a row."""
    name = table.header[column]
    return bool((table.cells[column] == ("D" if name == "I" else name)).all())


def _name_column(
    table: Table, names: ResourceNames, role: Role, options: ScheduleOptions
) -> int | None:
    summed = {column_named(table, name) for name in options.sum_over}
    if (stated := column_named(table, options.name_column)) is not None:
        if stated in summed:
            raise InputError("schedule.sum_over would add up all resources of schedule.name_column")
        return stated
    if options.name_column and role == "output" and not any(h in names for h in table.header):
        raise table.lacking(options.name_column, "schedule.name_column")
    found = pd.DataFrame(
        {
            c: table.cells[c].map({cell: names.find(cell)[0] for cell in table.cells[c].unique()})
            for c, name in enumerate(table.header)
            if NAMING.fullmatch(words(name)) and name not in names and c not in summed
        }
    ).dropna(axis=1, how="all")
    if found.empty:
        return None
    best = int(found.count().idxmax())
    if rivals := [c for c in found.columns if (found[c].notna() & (found[c] != found[best])).any()]:
        raise InputError(
            f"{table.path}: {listed(table, [best, *map(int, rivals)])} could each hold the "
            "resources' names. Set schedule.name_column"
        )
    return best


def numeric_columns(file: SeriesFile) -> list[int]:
    """Those that could hold the values."""
    found = {c.column: c.header for c in file.channels}
    return [
        column
        for column, header in found.items()
        if words(header) not in (*NUMBERING, _INTERVENTION) and holds_numbers(file.table, column)
    ]


def value_columns(
    file: SeriesFile, names: ResourceNames, role: Role, options: ScheduleOptions, of_output: str
) -> list[int]:
    """Of a long table: the one that is stated, or else those whose headers fit the role.

    `of_output` is the header that gave the output, which the same table may hold.
    """
    table, key = file.table, VALUE_KEYS[role]
    if stated := getattr(options, key):
        if (column := column_named(table, stated)) is None:
            raise table.lacking(stated, f"schedule.{key}")
        return [column]
    numeric = numeric_columns(file)
    fitting = list(dict.fromkeys(c.column for c in file.channels if str(c) in names))
    fitting = [column for column in fitting if role == "commitment" or column in numeric]
    fitting = [column for column in fitting if table.header[column] != of_output] or fitting
    general = column_named(table, options.value_column)
    if general is not None and not any(role_of(table.header[column]) for column in fitting):
        return [general]
    is_a_guess = role == "output" and len(fitting) == 1 and len(numeric) > 1
    if is_a_guess and not (abs(read_numbers(table, fitting, options.decimal)) > 0).any():
        zeros = listed(table, fitting)
        raise InputError(f"{table.path}: {zeros} has only zeros. {advice(file, names, role)}")
    return fitting


def advice(file: SeriesFile, names: ResourceNames, role: Role) -> str:
    """The keys that settle a long table's columns, with the candidates for each."""
    table = file.table
    naming = [
        column
        for column in table.cells
        if any(cell in names for cell in table.cells[column].unique()[:_MOST_TRIED])
    ]
    name, value = (
        f" ({listed(table, columns)})" if columns else ""
        for columns in (naming, numeric_columns(file))
    )
    return (
        f"For a long table, set schedule.name_column to the column of names{name}, and "
        f"schedule.{VALUE_KEYS[role]} to that of the {role}{value}"
    )


def pricing_runs(file: SeriesFile, options: ScheduleOptions) -> pd.Index:
    """The lines of AEMO's pricing run that its physical run, with INTERVENTION 1, replaces."""
    cells, column = file.table.cells, column_named(file.table, _INTERVENTION)
    if column is None or not file.clock or not set(cells[column].unique()) <= {"0", "1"}:
        return cells.index[:0]
    if _INTERVENTION in map(words, options.sum_over):
        raise InputError("schedule.sum_over would add up two runs of one dispatch. Leave it out")
    physical = cells[column] == "1"
    keys = [cells[c] for c in (*file.clock, *file.labelling)]
    return cells.index[~physical & physical.groupby(keys).transform("any")]
