"""Columns of text as numbers, with either decimal mark."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.exceptions import InputError
from testbed.readers.tables.table import Table

MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "n/e", "nan", "null"}
    | {"none", "#n/a", "#nv", "#value!", "#div/0!", "missing", "\\n", "<na>"}
)

_SPACES = " '\u00a0\u202f\u2009\u2019"
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark, then the thousands mark


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+(?:[{decimal}]\d*)?"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d{{1,2}})?"
    return re.compile(rf"[-+]?(?:{grouped}|{plain})", re.ASCII)


_PATTERNS = {style: _pattern(*marks) for style, marks in _MARKS.items()}
_PLAIN = re.compile(r"-?\d+(?:\.\d+(?:e[-+]\d\d)?)?", re.ASCII)  # as programs write them


def _value(text: str, style: str) -> float | None:
    if style == "point" and _PLAIN.fullmatch(text):
        return float(text)
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").removeprefix("'")
    if text in MISSING:
        return np.nan
    if not _PATTERNS[style].fullmatch(text):
        return None
    decimal, thousands = _MARKS[style]
    return float(re.sub(f"[{thousands}{_SPACES}]", "", text).replace(decimal, "."))


def holds_numbers(table: Table, column: int) -> bool:
    """False for a column of words. One that is all missing may be of either kind."""
    texts = [text for text in table.cells[column].unique()[:100] if text.casefold() not in MISSING]
    return not texts or any(_value(text, style) is not None for text in texts for style in _MARKS)


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> Floats:
    """Give [row, column] values, NaN where a cell is marked missing. One mark serves the file."""
    cells = table.cells[list(columns)].to_numpy()
    codes, texts = pd.factorize(cells.ravel())
    readings = {  # each as far as it gets
        style: list(takewhile(lambda value: value is not None, (_value(t, style) for t in texts)))
        for style in ([decimal] if decimal else _MARKS)
    }
    complete = [style for style, values in readings.items() if len(values) == len(texts)]

    def where(text: str) -> str:
        row, column = np.argwhere(cells == text)[0]
        return table.place(table.cells.index[row], columns[column])

    if not complete:
        style = min(readings, key=lambda style: sum(_value(t, style) is None for t in texts))
        text = texts[len(readings[style])]
        raise InputError(f"{where(text)}: '{text}' is not a number with a decimal {style}")
    values = np.array(readings[complete[0]], float)
    if len(complete) > 1:
        # Between commas a point is a decimal mark, by a convention that all programs keep.
        ambiguous = "," if table.separator == "," else ".,"
        for text in texts[~np.isnan(values)]:
            if any(mark in text for mark in ambiguous):
                raise InputError(
                    f"{where(text)}: '{text}' could have a decimal mark or a thousands mark. "
                    "Set the option decimal to point or comma"
                )
    return values[codes].reshape(cells.shape)
