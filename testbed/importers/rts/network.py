"""RTS-GMLC's areas, buses, branches and links."""

from typing import Any

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case import network as at
from testbed.case.base import MOST_REGIONS
from testbed.exceptions import require_at_most
from testbed.importers.common.draft import Draft, Entry, dc_link, ties_between
from testbed.importers.rts.files import RtsFiles
from testbed.importers.rts.pointers import Owner
from testbed.logs import logger
from testbed.readers.tables.names import folded, line_ranges, plain_integer
from testbed.readers.tables.sheet import Sheet

log = logger(__name__)

BASE_MVA = 100

# What the source leaves out or blank of these is zero.
_BUS = {at.PD: "MW Load", at.QD: "MVAR Load", at.GS: "MW Shunt G", at.BS: "MVAR Shunt B"}
_GEN = {at.PG: "MW Inj", at.VG: "V Setpoint p.u.", at.PMAX: "PMax MW"}
_BRANCH = {at.BR_R: "R", at.BR_B: "B", at.TAP: "Tr Ratio", at.RATE_A: "Cont Rating"}
_BRANCH |= {at.RATE_A + 1: "LTE Rating", at.RATE_A + 2: "STE Rating"}
_ENDS = ("From Bus", "To Bus")


class Buses:
    def __init__(self, sheet: Sheet) -> None:
        self.numbers, self._path = sheet.integers("Bus ID"), sheet.path
        sheet.require_unique(self.numbers, "Bus ID")
        labels = sheet.texts("Area").map(plain_integer)
        labels = labels.groupby(labels.map(folded)).transform("first")
        require_at_most(sheet.path, labels.nunique(), MOST_REGIONS, "areas")
        self.areas = {  # by the region's name
            f"area{label}": Owner(label, sheet.place(line, "Area"))
            for line, label in labels.drop_duplicates().sort_values().items()
        }
        self.region = ("area" + labels).set_axis(self.numbers)  # by the bus's number
        numbered = labels.map(str.isdecimal).all()
        self.area_numbers = labels.map(int) if numbered else labels.factorize(sort=True)[0] + 1

    def named_in(self, sheet: Sheet, column: str) -> pd.Series:
        numbers = sheet.integers(column)
        sheet.require(numbers.isin(self.numbers), column, f"a 'Bus ID' of {self._path.name}")
        return numbers


def network_tables(files: RtsFiles, buses: Buses) -> dict[str, Floats]:
    """In MATPOWER's columns."""

    def table(name: str, optional: dict[int, str], given: dict[int, Any]) -> Floats:
        sheet: Sheet = getattr(files, name)
        values = np.zeros((len(sheet.lines), at.COLUMNS[name]))
        for column, cells in (given | {c: sheet.or_zero(n) for c, n in optional.items()}).items():
            values[:, column] = cells
        return values

    start, end = (buses.named_in(files.branch, name) for name in _ENDS)
    numbers = {at.BUS_I: buses.numbers, at.BUS_AREA: buses.area_numbers}
    return {
        "bus": table("bus", _BUS, numbers | {at.BUS_TYPE: 1, at.VM: 1}),
        "gen": table(
            "gen", _GEN, {at.GEN_BUS: buses.named_in(files.gen, "Bus ID"), at.GEN_STATUS: 1}
        ),
        "branch": table(
            "branch",
            _BRANCH,
            {0: start, 1: end, at.BR_X: files.branch.numbers("X"), at.BR_STATUS: 1},
        ),
    }


def ac_ties(sheet: Sheet, buses: Buses, draft: Draft) -> list[Entry]:
    regions = pd.Index(list(buses.areas))
    sides = np.column_stack(
        [regions.get_indexer(buses.region[buses.named_in(sheet, name)]) for name in _ENDS]
    )
    crossing = sides[:, 0] != sides[:, 1]
    rating_mw = sheet.numbers("Cont Rating", sheet.lines[crossing], least=0)
    if (unrated := rating_mw == 0).any():
        draft.left_out.append(
            "from the ties' limits, the branches between areas whose 'Cont Rating' is 0 "
            f"({sheet.path.name}, {line_ranges(rating_mw.index[unrated])})"
        )
    _warn_of_repeated_branches(sheet)
    return ties_between(list(regions), sides[crossing], rating_mw.to_numpy())


def dc_ties(sheet: Sheet, buses: Buses, draft: Draft) -> list[Entry]:
    names = sheet.texts("UID")
    sheet.require_unique(names, "UID")
    starts, ends = (buses.named_in(sheet, name).tolist() for name in _ENDS)
    links = []
    for name, from_bus, to_bus, limit_mw in zip(
        names, starts, ends, sheet.numbers("MW Load", least=0), strict=True
    ):
        if (start := buses.region[from_bus]) == (end := buses.region[to_bus]):
            draft.left_out.append(f"the DC link {name} ({limit_mw:g} MW), which is inside {start}")
        else:
            links.append(
                dc_link(name, start, end, limit_mw) | {"from_bus": from_bus, "to_bus": to_bus}
            )
    return links


def _warn_of_repeated_branches(sheet: Sheet) -> None:
    if not sheet.has("UID"):
        return
    names = sheet.texts("UID", may_be_blank=True)
    if (repeated := names.duplicated() & (names != "")).any():
        line = repeated.idxmax()
        log.warning(
            "%s: '%s' is also on line %d. Every row counts as a circuit (%d repeats in all)",
            sheet.place(line, "UID"),
            names[line],
            (names == names[line]).idxmax(),
            repeated.sum(),
        )
