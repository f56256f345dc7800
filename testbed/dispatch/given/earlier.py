"""The state in which a schedule's rows before the first slot leave its units."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.carry import unit_after
from testbed.case.equipment import Unit
from testbed.case.model import Case
from testbed.dispatch.given.completion import is_online, produces, rounding_of
from testbed.exceptions import some_of
from testbed.logs import logger
from testbed.readers.schedule.rows import INSTANT_MIN, NO_STEPS
from testbed.readers.schedule.tables import ScheduleTables, reserve_columns

log = logger(__name__)

_STATE_KEYS = "initially_on", "initial_state_h", "initial_output_mw"
_SENTENCES = {
    "taken": "The state of {} before the first slot is taken from the earlier rows.",
    "long": "The earlier rows show no start or stop of {}, so that state has lasted long enough.",
    "gap": "A gap in the earlier rows hides the last start or stop of {}. It is taken as early as "
    "can be.",
    "replaced": "The case gives {} another initial state than the earlier rows, which count.",
    "unknown": "The earlier rows don't tell the last state of {}, so the case's holds, if any.",
    "store": "The earlier rows don't tell what {} has stored. Its initial_energy_mwh is taken to "
    "hold at the first slot.",
}


def with_earlier_state(case: Case, tables: ScheduleTables) -> tuple[Case, list[str]]:
    """Also give a sentence for each thing that is assumed."""
    spec, notes = case.spec, {key: list[str]() for key in _SENTENCES}
    if not any(len(table.earlier_rows.starts) for table in filter(None, tables)):
        return case, []
    units, products = list(spec.units), reserve_columns(case) + reserve_columns(case, True)
    hosts = np.tile(case.products.hosts, 2)
    rounding_mw = rounding_of(case, tables.output.rounding_mw)
    for index, unit in enumerate(units):
        own = [products[product] for product in np.flatnonzero(hosts == index)]
        units[index], remarks = _unit_now(unit, *_past(unit, tables, own, rounding_mw[index]))
        for remark in remarks:
            notes[remark].append(unit.name)
    moved = {name for name, rows in tables.output.earlier.items() if rows.values.any()}
    notes["store"] = [store.name for store in spec.storage if store.name in moved]
    said = {key: _SENTENCES[key].format(some_of(names)) for key, names in notes.items() if names}
    if "replaced" in said:
        log.warning("%s", said["replaced"])
    return replace(case, spec=spec.model_copy(update={"units": tuple(units)})), list(said.values())


def _past(
    unit: Unit, tables: ScheduleTables, products: list[str], rounding_mw: Floats
) -> tuple[Floats, Floats, float]:
    """The minutes at which its stretches open, whether it is on in each, and its last output.

    What the rows don't tell is NaN.
    """
    output, commitment, reserve = tables
    stated = [(commitment, unit.name)] if commitment and unit.name in commitment.columns else []
    held = [(reserve, name) for name in products if name in reserve.columns] if reserve else []
    columns = [(output, unit.name), *stated, *held]
    own = [table.earlier.get(name, NO_STEPS) for table, name in columns]
    if unit.initially_on is not None and not any(len(rows.starts) for rows in own):
        return np.zeros(1), np.full(1, np.nan), np.nan  # blanks alone don't overrule the case
    every = own + [table.earlier_rows for table, _ in columns]
    opens = np.unique(np.concatenate([[-np.inf], *(np.append(s.starts, s.ends) for s in every)]))
    opens = opens[opens < -INSTANT_MIN]
    output_mw, *others = (table.earlier_values(name, opens) for table, name in columns)
    state = others.pop(0) if stated else np.full(len(opens), np.nan)
    can_idle, reserve_mw = unit.min_output_mw <= 0, sum(others, 0 * output_mw)
    producing = produces(output_mw, rounding_mw, unit.max_output_mw)
    on = is_online(producing, state, can_idle, unit.must_run, reserve_mw)
    unknown = np.isnan(reserve_mw if can_idle and not unit.must_run else output_mw)
    if stated:
        unknown = np.isnan(state) & (can_idle | unknown)
    return opens, np.where(unknown & ~producing, np.nan, on), output_mw[-1]


def _unit_now(unit: Unit, opens: Floats, on: Floats, output_mw: float) -> tuple[Unit, list[str]]:
    """With the keys of what is said of it."""
    if np.isnan(on[-1]):
        return unit, ["unknown"]
    is_on, remarks, held_h = bool(on[-1]), ["taken"], None
    if len(other := np.flatnonzero(on == (not is_on))):
        held_h = -float(opens[other[-1] + 1]) / 60
        remarks += ["gap"] if np.isnan(on[other[-1] :]).any() else []
    elif unit.initially_on == is_on and unit.initial_state_h is not None:
        held_h = max(unit.initial_state_h, -float(opens[on == is_on][0]) / 60)
    else:
        remarks.append("long")
    now = unit_after(unit, np.array([is_on]), output_mw if is_on else 0, 0)
    state: dict[str, float | None] = {"initial_state_h": None if unit.must_run else held_h}
    if is_on and np.isnan(output_mw):
        state["initial_output_mw"] = unit.initial_output_mw if unit.initially_on else None
    now = now.model_copy(update=state)
    stated = ((getattr(unit, key), getattr(now, key)) for key in _STATE_KEYS)
    if any(was is not None and was != found for was, found in stated):
        remarks.append("replaced")
    return now, remarks
