"""From a schedule's tables to a whole schedule, with a sentence for all that they leave open."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.given.balance import balanced
from testbed.exceptions import some_of
from testbed.readers.schedule.table import ScheduleTable
from testbed.readers.schedule.tables import ScheduleTables, flow_columns, reserve_columns

_NOTHING_MW = 1e-6
_VALUES_AT_ONCE = 250_000  # slots times resources
_ROUNDING_SHARES = 0.001, 0.02  # of a resource's size: the least, and the most


def stretches(case: Case) -> Iterator[tuple[slice, Case]]:
    """A long schedule in stretches of slots, so that the arrays derived from it stay small."""
    length = max(1, _VALUES_AT_ONCE // len(case.homes))
    for first in range(0, case.slots, length):
        stop = min(first + length, case.slots)
        yield slice(first, stop), case.during(first, stop)


def rounding_of(case: Case, digit_mw: float) -> Floats:
    """What is tolerated of each resource, in a table with this last digit."""
    return np.clip(digit_mw, *np.outer(_ROUNDING_SHARES, case.size_mw))


def produces(output_mw: Floats, rounding_mw: Floats, most_mw: Floats | float) -> Bools:
    """Less than this may be a solver's or a meter's noise, and would count a whole rotor."""
    return output_mw > np.minimum(rounding_mw, most_mw / 100)


def is_online(
    producing: Bools,
    stated: Floats,
    can_idle: Bools | bool,
    must_run: Bools | bool,
    reserve_mw: Floats,
) -> Bools:
    """`stated` is the commitment, and NaN where none is given."""
    idles = can_idle & (must_run | (reserve_mw > _NOTHING_MW))
    return np.asarray(producing | np.where(np.isnan(stated), idles, stated > 0.5))


class Completion:
    """`schedule` has the reserve as it was stated, whether it can be delivered or not."""

    def __init__(self, case: Case, tables: ScheduleTables) -> None:
        case = replace(case)  # the arrays that it caches must not stay with the caller
        self._case, self._tables, self.assumed = case, tables, list[str]()
        self.digit_mw = tables.output.rounding_mw
        self.rounding_mw = rounding_of(case, self.digit_mw)
        self._describe_the_tables()
        output_mw, self.stated_flow_mw = self._outputs_and_flows()
        up_mw, down_mw = self._reserves()
        committed = self._commitment(output_mw, case.products.summed(up_mw + down_mw))
        self._round(committed, output_mw)
        self.balance = balanced(case, output_mw, self.stated_flow_mw, self.digit_mw)
        case.by_kind(output_mw).plants[:] = self.balance.plants_mw
        self.schedule = self._schedule(committed, output_mw, reserve_arrays(case, up_mw, down_mw))

    def _describe_the_tables(self) -> None:
        minutes = self._case.spec.day.slot_minutes
        alike: dict[tuple[str, float], list[str]] = {}
        for table in filter(None, self._tables):
            alike.setdefault((table.times_read, table.step_minutes), []).append(table.path.name)
        for (times_read, step), names in alike.items():
            self.assumed.append(f"The times of {', '.join(names)} are read from {times_read}.")
            if step > minutes:
                self.assumed.append(
                    f"Each row holds for {step:g} minutes, while load and "
                    f"ramps go by slots of {minutes:g}. To judge it by its own steps, set "
                    f"day.slot_minutes={step:g}."
                )
        for table in filter(None, self._tables):
            if table.with_blanks:
                lacking = f"{table.path.name} lacks values of {some_of(table.with_blanks)}"
                self.assumed.append(f"{lacking}, which are taken as 0.")

    def _matrix(self, table: ScheduleTable | None, names: list[str]) -> Floats:
        """[slot, name]; NaN without a column."""
        columns, absent = table.columns if table else {}, np.full(self._case.slots, np.nan)
        return np.reshape([columns.get(name, absent) for name in names], (-1, self._case.slots)).T

    def _assume(self, names: Iterable[str], marked: Bools, sentence: str) -> None:
        if chosen := [name for name, mark in zip(names, marked, strict=True) if mark]:
            self.assumed.append(sentence.format(some_of(chosen)))

    def _outputs_and_flows(self) -> tuple[Floats, Floats]:
        """Plants and ties without a column are left as NaN."""
        case, names = self._case, [resource.name for resource in self._case.spec.resources]
        output_mw = self._matrix(self._tables.output, names)
        flow_mw = self._matrix(self._tables.output, flow_columns(case))
        units_mw = case.by_kind(output_mw).units
        units_mw[:] = np.where(np.isnan(units_mw), case.fixed_output_mw, units_mw)
        absent, plants = np.isnan(output_mw[0]), np.zeros(len(names), bool)
        case.by_kind(plants).plants[:] = True
        idle = absent & ~plants & (case.size_mw > 0)
        self._assume(names, idle, "No output is given for {}, so it is taken as 0.")
        metered = case.spec.schedule.balance == "load"
        gives = "the forecast" if metered else "what the load leaves of the forecast"
        self._assume(
            names, absent & plants, f"No output is given for {{}}, so it is taken as {gives}."
        )
        shared = " once they share the difference from their load" if metered else ""
        self._assume(
            flow_columns(case),
            np.isnan(flow_mw[0]) & case.dc_links,
            f"No flow is given for {{}}, so it is the least that balances the regions{shared}. "
            "A larger flow on a DC link may be less secure: give it as a column of the output.",
        )
        output_mw[np.isnan(output_mw) & ~plants] = 0
        return output_mw, flow_mw

    def _reserves(self) -> tuple[Floats, Floats]:
        """Upward and downward, each [slot, product]."""
        case, table = self._case, self._tables.reserve
        up_mw, down_mw = (self._matrix(table, reserve_columns(case, way)) for way in (False, True))
        can_hold = np.any([part.product_cap_mw.any(axis=0) for _, part in stretches(case)], axis=0)
        always = case.products.is_always_held
        bought = can_hold & ~case.products.follows_droop & ~always
        if case.follows_droop.any():
            self.assumed.append(
                "Every governor online responds with all of its headroom, as the case states."
            )
        if table is None and bought.any():
            advice = " If every governor online responds, set physics.governors=fixed-droop."
            advice = "" if case.follows_droop.any() else advice
            self.assumed.append("No reserve is given, so none is bought." + advice)
        elif table:
            for down, held_mw in enumerate([up_mw, down_mw][: 1 + case.judges_rises]):
                sentence = (
                    f"No {'downward ' if down else ''}reserve is given for {{}}, so none is held."
                )
                self._assume(reserve_columns(case), np.isnan(held_mw[0]) & bought, sentence)
        if not case.judges_rises and np.nansum(down_mw):
            self.assumed.append("Downward reserve is not used, since no zenith limit is set.")
        if always.any():
            up_mw[:, always] = down_mw[:, always] = case.products.stated_mw[always]
            self.assumed.append("What the case calls always_held is held in full.")
        np.fmax(up_mw, 0, out=up_mw)  # and 0 for NaN
        np.fmax(down_mw * case.judges_rises, 0, out=down_mw)
        return up_mw, down_mw

    def _commitment(self, output_mw: Floats, reserve_mw: Floats) -> Bools:
        case, names = self._case, [unit.name for unit in self._case.spec.fleet]
        stated = self._matrix(self._tables.commitment, names)
        output_mw, reserve_mw = case.by_kind(output_mw).units, case.by_kind(reserve_mw).units
        is_unit = np.arange(len(names)) < len(case.spec.units)
        must_run = np.array([unit.must_run for unit in case.spec.fleet]) & case.in_service
        producing = produces(output_mw, case.by_kind(self.rounding_mw).units, case.most_mw)
        self._assume(
            names,
            np.isnan(stated[0]) & is_unit,
            "No commitment is given for {}. Such a unit is online while it produces; and if it can "
            "idle, while it holds reserve or must run.",
        )
        self._assume(
            names,
            np.asarray(((stated < 0.5) & producing).any(axis=0)),
            "The commitment has {} offline while it produces. It is taken as online, with its "
            "inertia.",
        )
        return is_online(producing, stated, case.least_mw <= 0, must_run, reserve_mw) | ~is_unit

    def _round(self, committed: Bools, output_mw: Floats) -> None:
        """What is outside its range only by rounding is brought into it."""
        on, (least_mw, most_mw) = self._case.from_units(committed, 1), self._case.output_range_mw()
        within_mw = output_mw.clip(on * least_mw, on * most_mw)
        near = np.abs(within_mw - output_mw) <= self.rounding_mw
        output_mw[:] = np.where(near, within_mw, output_mw) + 0.0

    def _schedule(self, committed: Bools, output_mw: Floats, reserve: dict[str, Any]) -> Schedule:
        case, stores = self._case, self._case.stores
        stores_mw = case.by_kind(output_mw).stores
        least_mw = np.minimum(stores.min_output_mw, stores.min_pumping_mw)
        standing_mw = np.minimum(case.by_kind(self.rounding_mw).stores, least_mw / 2)
        return Schedule(
            committed=committed,
            all_output_mw=output_mw,
            flow_mw=self.balance.flow_mw,
            stored_mwh=stores.initial_mwh - case.slot_h * stores.drawn_mw(stores_mw).cumsum(axis=0),
            storage_running=1.0 * (~case.synchronous_stores | (np.abs(stores_mw) > standing_mw)),
            **reserve,
        )


def reserve_arrays(case: Case, up_mw: Floats, down_mw: Floats) -> dict[str, Any]:
    """The fields of a `Schedule` for these [slot, product] amounts."""
    products, arrays = case.products, {}
    for way, held_mw in (("", up_mw), ("down_", down_mw)):
        arrays[f"all_{way}reserve_mw"] = total_mw = products.summed(held_mw)
        arrays[f"offer_{way}share"] = products.offer_shares(held_mw[:, len(case.homes) :], total_mw)
    return arrays
