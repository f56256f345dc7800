"""How long each row lasts, from the spacing of the times."""

import pandas as pd

from testbed.exceptions import InputError
from testbed.readers.tables.table import Table

_ROWS_OF_ANOTHER_STEP = 6  # fewer, equally far apart, are taken for what missing rows left
_MINUTE = pd.Timedelta(minutes=1)


def spacing(times: pd.Series) -> pd.Timedelta:
    """The commonest."""
    return times.drop_duplicates().sort_values().diff().mode()[0]


def is_even(times: pd.Series) -> bool:
    """Whether most follow at the same distance as the one before, as times of publication don't."""
    gaps = times.drop_duplicates().sort_values().diff()
    return bool((gaps == gaps.shift())[2:].mean() > 0.5)


def as_lengths(minutes: pd.Series) -> pd.Series:
    return pd.to_timedelta((60 * minutes).round(), unit="s").dt.as_unit("s")


def lengths_named(minutes: pd.Series) -> str:
    """As in '60- or 15-minute'."""
    return "- or ".join(f"{each:g}" for each in minutes.unique()) + "-minute"


def row_steps(times: pd.Series, stated_min: pd.Series, are_ends: bool) -> pd.Series:
    """Minutes by line. A stretch of even spacing has its own step, as has a stated interval.

    A row beside a gap takes the shorter of the steps around it, so that no gap is filled.
    """
    stated = stated_min[times.index].groupby(times).min()  # by distinct time, in order
    distinct = stated.index.to_series()
    gaps = (distinct.diff() if are_ends else -distinct.diff(-1)) / _MINUTE
    stretch = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    steady = gaps.where(((stretch >= _ROWS_OF_ANOTHER_STEP) & ~(stated < gaps)) | (gaps == stated))
    around = pd.concat([steady.ffill(), steady.bfill()], axis=1)
    steps = gaps.where(around.eq(gaps, axis=0).any(axis=1), around.min(axis=1))
    return times.map(steps.fillna(spacing(times) / _MINUTE))


def one_step(table: Table, starts: pd.Series, steps_min: pd.Series) -> float:
    """That of all these rows. Some may be missing, but none may lie off its grid."""
    starts = starts.sort_values(kind="stable")
    steps_min = steps_min[starts.index]
    minutes = float(steps_min.iloc[0])
    if (changed := steps_min != minutes).any():
        line = changed.idxmax()
        raise InputError(
            f"{table.path}, {table.row_name} {line}: the file changes its step from {minutes:g} to "
            f"{steps_min[line]:g} minutes at {starts[line]}. Keep the rows of one step"
        )
    step = pd.Timedelta(seconds=round(60 * minutes))
    if (off_grid := (starts - starts.iloc[0]) % step != pd.Timedelta(0)).any():
        line = off_grid.idxmax()
        raise InputError(
            f"{table.path}, {table.row_name} {line}: {starts[line]} is off the "
            f"{minutes:g}-minute grid of the other rows. Keep to one step in a file"
        )
    return minutes
