"""Whole days cut from a history, to be replayed as they happened."""

from datetime import UTC, datetime, timedelta

import numpy as np

from testbed.case.base import Record
from testbed.case.history import History
from testbed.case.model import Case
from testbed.exceptions import InputError
from testbed.uncertainty.model import Draws


class MeasuredDays(Record):
    source: str
    dates: tuple[str, ...]
    # Errors as shares of capacity, [day, the slot before and then each slot, region of the case].
    shares: tuple[tuple[tuple[float, ...], ...], ...]

    def draws(self, case: Case, samples: range) -> Draws:
        forecast_mw = np.vstack([case.region_forecast_mw[:1], case.region_forecast_mw])
        error_mw = np.array(self.shares[samples.start : samples.stop]) * case.region_capacity_mw
        error_mw = np.clip(error_mw, forecast_mw - case.region_capacity_mw, forecast_mw)
        changes = case.spec.uncertainty.step == "change"
        step_mw = np.diff(error_mw, axis=1) if changes else error_mw[:, 1:]
        return Draws(error_mw[:, 1:].astype(np.float32), step_mw.astype(np.float32))


def measured_days(case: Case, history: History, mapping: dict[str, str]) -> MeasuredDays:
    """Every complete day that starts at the case's clock time, read at the start of each slot."""
    shares = np.zeros((len(history.error_mw), len(case.region_names)))
    for region, lender in mapping.items():
        column = history.regions.index(lender)
        capacity_mw = np.maximum(history.capacity_mw[:, column], 1e-9)
        shares[:, case.region_names.index(region)] = history.error_mw[:, column] / capacity_mw
    origin = history.start.astype("datetime64[s]").astype(datetime).replace(tzinfo=UTC)
    step, opening = timedelta(minutes=history.step_minutes), case.slot_start(0)
    offsets = np.arange(-1, case.slots) * case.spec.day.slot_minutes / history.step_minutes
    if case.spec.uncertainty.step == "error":
        offsets[0] = 0  # the slot before is not used, so it need not be there
    elif history.step_minutes > case.spec.day.slot_minutes:
        raise InputError(
            f"{history.source} has a reading every {history.step_minutes:g} minutes, so it can't "
            "tell how the error changed from slot to slot. Draw from a model of it with --errors"
        )
    days = {}
    for day in range(-1, (len(shares) * step).days + 2):
        start = datetime.combine(origin.date() + timedelta(days=day), opening.timetz())
        rows = ((start.astimezone(UTC) - origin) / step + offsets).round(6)
        if rows[0] >= 0 and rows[-1] <= len(shares) - 1:
            below, above = shares[np.floor(rows).astype(int)], shares[np.ceil(rows).astype(int)]
            between = below + (rows % 1)[:, None] * (above - below)
            if np.isfinite(between).all():
                days[start.date().isoformat()] = between.tolist()
    if not days:
        raise InputError(
            f"{history.source} holds no complete day of {case.slots} slots from {opening:%H:%M}"
        )
    return MeasuredDays(source=history.name, dates=tuple(days), shares=tuple(days.values()))
