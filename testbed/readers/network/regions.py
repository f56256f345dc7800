"""The table that gives each bus its region."""

from collections import Counter
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.names import Names, folded, plain_integer, some_of
from testbed.readers.tables.sheet import Layout, read_sheet

log = logger(__name__)

_BUS = ("bus", "bus i", "bus id", "bus number", "bus no")
_REGION = ("region", "area", "zone")


def region_rows(path: Path, buses: pd.Index) -> pd.DataFrame:
    """`bus` and `region`, by line. Letter case and spaces do not tell regions apart."""
    sheet = read_sheet(path, Layout(_BUS + _REGION, has_numbers=False))
    bus, region = (next(filter(sheet.has, names), names[0]) for names in (_BUS, _REGION))
    if is_numeric_dtype(buses):
        numbers = sheet.integers(bus)
    else:
        known = Names(buses)
        numbers = sheet.texts(bus).map(lambda name: known.find(name) or name)
    spelt = sheet.texts(region)
    keys = spelt.map(lambda name: " ".join(plain_integer(name).casefold().split()))
    names = spelt.groupby(keys).transform(lambda alike: Counter(alike).most_common(1)[0][0])
    for line in names.index[names != names.groupby(numbers).transform("first")][:1]:
        earlier = (numbers == numbers[line]).idxmax()
        right = f"'{names[earlier]}', which line {earlier} gives bus {numbers[line]}"
        raise sheet.fault(line, region, right)
    for line in spelt[spelt != names].drop_duplicates().index:
        log.warning(
            "%s: '%s' is taken as '%s'", sheet.place(line, region), spelt[line], names[line]
        )
    for name in sheet.unread_columns():
        if folded(name) in map(folded, _BUS + _REGION):  # of the others, the sheet has warned
            log.warning("%s: '%s' and '%s' are read, and not '%s'", path, bus, region, name)
    return pd.DataFrame({"bus": numbers, "region": names})


def regions_of(numbers: pd.Index, rows: pd.DataFrame, path: Path) -> list[str]:
    listed = dict(zip(rows["bus"], rows["region"], strict=True))
    if missing := [plain_integer(str(number)) for number in numbers if number not in listed]:
        raise InputError(
            f"{path} gives no region for {len(missing)} of the buses: {some_of(missing)}"
        )
    return [listed[number] for number in numbers]
