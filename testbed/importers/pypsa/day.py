"""Which of a PyPSA network's snapshots become the case's slots."""

import re
from dataclasses import replace
from datetime import UTC, date

import numpy as np
import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.importers.common.draft import Draft, midnight
from testbed.importers.pypsa.files import Files
from testbed.readers.tables.names import folded, plain_integer
from testbed.readers.tables.sheet import Layout, Sheet
from testbed.readers.tables.table import Table
from testbed.readers.time.dates import read_dates

_LAYOUT = Layout(("snapshot", "objective", "stores", "generators", "weightings"), "name|column1")
_LIKE_A_TIME = r"\d[-/.:]\d+[-/.:]|\d[- ][^\W\d]{3}|^\d{5}"
_LONGEST_WITHOUT_A_DATE_H = 7 * 24
_LONGEST_SLOT_H = 24


class Snapshots:
    """Its notes go to the draft."""

    def __init__(self, files: Files, day: date | None, draft: Draft) -> None:
        only = pd.DataFrame([["now"]], [1], dtype=object)  # PyPSA's default
        table = files.static("snapshots") or Table(files.path, ["snapshot"], only, ",", "")
        self._sheet, self._draft = Sheet(table, _LAYOUT), draft
        if self._sheet.has("period") or "investment_periods" in files.lists:
            raise InputError(
                f"{files.path} has investment periods, and a case holds one fleet. Export one "
                "period's snapshots and assets as a network of its own"
            )
        named = [c for c, name in enumerate(table.header) if folded(name) == "snapshot"]
        self._column = named[0] if named else 0
        self._labels = table.cells[self._column]
        self._times = None
        if self._labels.str.contains(_LIKE_A_TIME).any():
            self._times = _read_times(table, self._column, self._labels)
            early = self._times.diff() <= pd.Timedelta(0)
            table.refuse(early, self._column, "should be after the one before")
        self.snapshots = len(self._labels)
        self.rows = self._rows_of(day)
        self.slot_h = self._slot_h()
        if not day or self._times is None:
            self._require_at_most_a_week()
        start = midnight(day)
        if self._times is not None:
            start = self._times.iloc[self.rows.start].to_pydatetime()
        self.start = start.replace(tzinfo=UTC)
        step = pd.Timedelta(seconds=round(self.slot_h * 3600))
        self.times = pd.date_range(self.start, periods=len(self.rows), freq=step, name="time")
        draft.assumed.append(
            f"{len(self.rows)} of the {self.snapshots} snapshots are slots of {self.slot_h:g} h "
            f"from {start:%Y-%m-%d %H:%M}, taken as UTC"
        )

    @property
    def has_every_snapshot(self) -> bool:
        return len(self.rows) == self.snapshots

    def require_rows(self, table: Table, labels: pd.Series) -> None:
        """PyPSA takes a series' rows in order, so labels that say otherwise are refused."""
        if len(labels) != self.snapshots:
            raise InputError(
                f"{table.path} has {len(labels)} rows, but the network has {self.snapshots} "
                "snapshots. Give one row for each"
            )
        own = self._sheet.table.cells[0], self._labels, np.arange(self.snapshots).astype(str)
        spelt = labels.map(plain_integer)
        wrong = min((spelt != list(map(plain_integer, each)) for each in own), key=sum)
        if wrong.any() and self._times is not None and labels.str.contains(_LIKE_A_TIME).any():
            wrong = _read_times(table, 0, labels) != self._times.to_numpy()
        if wrong.any():
            raise InputError(
                f"{table.place(wrong.idxmax(), 0)}: '{labels[wrong.idxmax()]}' stands in the place "
                f"of the snapshot '{self._labels.iloc[wrong.argmax()]}'. Keep the snapshots' order"
            )

    def _rows_of(self, day: date | None) -> range:
        if day is None or self._times is None:
            return range(self.snapshots)
        dates = self._times.dt.date
        if not len(rows := np.flatnonzero(dates == day)):
            raise InputError(
                f"{self._sheet.path} has no snapshot on {day}. They run from {dates.iloc[0]} to "
                f"{dates.iloc[-1]}"
            )
        return range(rows[0], rows[-1] + 1)

    def _require_at_most_a_week(self) -> None:
        if (hours := self.snapshots * self.slot_h) > _LONGEST_WITHOUT_A_DATE_H:
            remedy = "Give them times, and choose a day with --date"
            if self._times is not None:
                remedy = f"Choose a day, as in --date {self._times.iloc[0]:%Y-%m-%d}"
            raise InputError(f"{self._sheet.path}: the snapshots last {hours:,g} h. {remedy}")

    def _weighting(self, name: str) -> float:
        sheet = self._sheet
        if not sheet.has(name := name if sheet.has(name) else "weightings"):
            return 1.0
        hours = sheet.numbers(name, sheet.lines[self.rows], least=0)
        right = f"{hours.iloc[0]:g} like the first, since a case's slots are of one length"
        sheet.require((hours - hours.iloc[0]).abs() < 1e-6, name, right)
        sheet.require(hours >= 1 / 60, name, "a minute or more, in hours")
        return float(hours.iloc[0])

    def _slot_h(self) -> float:
        """PyPSA counts time by the weightings, and never by the snapshots' labels."""
        slot_h, paid_h = self._weighting("stores"), self._weighting("objective")
        self._sheet.unread_columns(self._sheet.table.header[:1])
        apart_h = None
        if self._times is not None and len(self.rows) > 1:
            steps = self._times.iloc[self.rows].diff().iloc[1:] / pd.Timedelta(hours=1)
            apart_h = float(steps.iloc[0])
            problem = f"should be {apart_h:g} h after the one before, like the others"
            self._sheet.table.refuse(steps != apart_h, self._column, problem)
        if slot_h > _LONGEST_SLOT_H:
            self._draft.left_out.append(f"the weighting of {slot_h:g} h, which no slot can last")
            slot_h = min(apart_h or 1.0, _LONGEST_SLOT_H)
        slot_h = round(slot_h * 60) / 60
        if apart_h and not np.isclose(apart_h, slot_h):
            self._draft.assumed.append(
                f"the snapshots are {apart_h:g} h apart, but each lasts its weighting of "
                f"{slot_h:g} h, as in PyPSA. So the slots' times are not theirs"
            )
        if not np.isclose(paid_h, slot_h, rtol=1e-3):
            self._draft.left_out.append(
                f"the objective's weighting of {paid_h:g}: a slot's costs count for {slot_h:g} h"
            )
        return slot_h


def _read_times(table: Table, column: int, labels: pd.Series) -> pd.Series:
    table = replace(table, header=[name or "snapshot" for name in table.header])
    try:
        return read_dates(
            table, column, labels.str.replace(r"(Z|\+00:?00)$", "", regex=True), FileOptions()
        )
    except InputError as error:  # an import has no options, and PyPSA no time zones
        cause = re.sub("Set the option.*", "Write it as 2025-01-31 14:15", str(error))
        raise InputError(cause.replace("14:15+01:00", "14:15")) from None
