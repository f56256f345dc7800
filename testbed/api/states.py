"""Judge the totals that operators publish, and find how much of a product they need."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from testbed.analysis.tables import write_frame
from testbed.api.building import change_case
from testbed.arrays import Bools
from testbed.case.model import Case
from testbed.case.states import FleetlessCase, States
from testbed.dynamics.batch import Indicators
from testbed.exceptions import InputError, suggest
from testbed.files import PathLike, check_output
from testbed.logs import logger, warns_once
from testbed.readers.case.fleetless import load_fleetless
from testbed.readers.case.overrides import Settings
from testbed.readers.case.states import StateOptions, numbers_of, read_states, state_options
from testbed.security.indicators import INDICATORS, RISING_ROCOF, SETTLED
from testbed.security.limits import Limits
from testbed.security.requirement import Requirement, least_amounts
from testbed.security.states import state_events
from testbed.security.violations import Outcome, simulate_to_the_end

log = logger(__name__)

Values = float | Sequence[float] | str | None

_DIGITS = 6  # of a hertz; the kernel's single precision has no more
_SWING = "growing swing"
_NO_ZENITH_LIMIT = "the case has no limit on a rise. Set security.zenith_limit_hz"


@warns_once
def assess_states(
    case: Case | PathLike,
    states: pd.DataFrame | PathLike,
    out: PathLike | None = None,
    *,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Give each row of `states` with its nadir, zenith, RoCoF, settled value and verdict.

    `case` needs no fleet, and may be a preset's name. `settings` change it; those under `states`
    map the table's columns, or give all rows a value. `out` is a CSV file to write as well.

    It adds these columns. With several regions they are the worst region's, and each region also
    gets its own, such as `south_nadir_hz`.

    - `nadir_hz`, `zenith_hz`: the lowest and the highest deviation from nominal.
    - `rocof_hz_per_s`: the steepest fall. With a zenith limit, also `rising_rocof_hz_per_s`.
    - `settled_hz`: the equilibrium; as large as nominal frequency where there is none.
    - `secure`: empty where demand is lost and the case has no zenith limit.
    - `binding_limit`, `binding_region`: the limit that is most nearly used up, or `growing swing`.
    - `nadir_reached`: false where frequency goes lower after the simulated time.
    """
    system, options = _prepared(case, states, out, settings)
    read = read_states(states, system, options)
    found, limits = _simulated(system, read), Limits.of(system.spec)
    added, regional = dict[str, Any](), dict[str, Any]()
    for it in INDICATORS if limits.zenith_hz else (it for it in INDICATORS if it != RISING_ROCOF):
        values = getattr(found, it.variable).astype(float).round(_DIGITS) + 0.0  # never -0.0
        badness = np.abs(values) if it == SETTLED else values if it.is_rise else -values
        added[it.variable] = values[np.arange(len(read)), badness.argmax(axis=1)]
        regional |= {system.column(z, it.variable): own for z, own in enumerate(values.T)}
    added["secure"] = secure = Outcome.found(found).severity(limits).max(axis=1) <= 1
    if (unjudged := _has_an_unjudged_rise(system, read) & secure).any():
        log.warning("where demand is lost `secure` is left empty, since %s", _NO_ZENITH_LIMIT)
        added["secure"] = pd.arrays.BooleanArray(secure, unjudged)
    added |= _binding(system, found) | {"nadir_reached": found.nadir_reached.all(axis=1)}
    return _finished(system, read, added | regional, out)


@warns_once
def find_requirement(
    case: Case | PathLike,
    product: str,
    states: pd.DataFrame | PathLike | None = None,
    out: PathLike | None = None,
    *,
    inertia_mws: Values = None,
    loss_mw: Values = None,
    load_mw: Values = None,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """Give each row with `required_mw`: the least of `product` that keeps the limits, to 0.1 MW.

    It is NaN where no amount does. `inertia_mws`, `loss_mw` and `load_mw` make a grid, in the
    product's region, which each row of `states` is repeated over. The rest is as `assess_states`.

    `product` is `PRODUCT` or `PRODUCT_down`, after its region's name if there are several. The
    amount is the whole need, not an addition to the table's own. It is sought up to 128 times the
    loss, and has been simulated as secure. `attainable` is false where none is. `binding_limit` is
    the limit that a little less would break, or else those that no amount holds. A grid without
    `states` or `load_mw` has no load damping.
    """
    system, options = _prepared(case, states, out, settings)
    key, region, response, down = _product(system, product)
    grid = {"inertia_mws": inertia_mws, "loss_mw": loss_mw, "load_mw": load_mw}
    values = {system.column(region, k): numbers_of(k, v) for k, v in grid.items() if v is not None}
    if twice := values.keys() & options.values.keys():
        raise InputError(f"{min(twice)} is given twice: as a grid, and as a setting under states")
    values |= {key: list(each) for key, each in options.values.items()}
    if states is None:
        if not values:
            raise InputError("give a table of states, or a grid of inertia_mws and loss_mw")
        if (load := system.column(region, "load_mw")) not in values:
            log.warning("no load_mw is given, so load damping is left out, which asks for more")
            values[load] = [0]
    read = read_states(states, system, replace(options, values=values), varied=key)
    if _has_an_unjudged_rise(system, read).any():
        raise InputError(f"a state loses demand, but {_NO_ZENITH_LIMIT}")
    holding = [it[:2] for it in read.holdings].index((region, response))
    distinct, places = read.distinct()
    found = least_amounts(system, distinct, holding, down)
    added = {"required_mw": found.least_mw, "attainable": np.isfinite(found.least_mw)}
    added |= _why_no_less(system, found)
    table = _finished(system, read, {name: it[places] for name, it in added.items()}, out)
    table.attrs["product"] = key.removesuffix("_mw")
    return table


def _prepared(
    case: Case | PathLike,
    states: pd.DataFrame | PathLike | None,
    out: PathLike | None,
    settings: Settings | None,
) -> tuple[FleetlessCase, StateOptions]:
    options, settings = state_options(settings)
    if isinstance(case, Case) and settings:
        case, settings = change_case(case, settings), {}
    system = load_fleetless(case, settings)
    if out is not None:
        check_output(out, system.files, None if isinstance(states, pd.DataFrame) else states)
    return system, options


def _product(case: FleetlessCase, name: str) -> tuple[str, int, str, bool]:
    """Its column, region and response, and whether it is the downward part."""
    known = {
        case.column(region, f"{response}{way}"): (region, response, bool(way))
        for way in ("", "_down")
        for region in range(len(case.region_names))
        for response in case.spec.responses
    }
    if (bare := name if name in known else name.removesuffix("_mw")) not in known:
        where = " Its region's name comes first." if len(case.region_names) > 1 else ""
        raise InputError(f"'{name}' is no product of the case.{where} {suggest(name, known)}")
    return f"{bare}_mw", *known[bare]


def _simulated(case: FleetlessCase, states: States) -> Indicators:
    return simulate_to_the_end(state_events(case, states), Limits.of(case.spec))


def _has_an_unjudged_rise(case: FleetlessCase, states: States) -> Bools:
    """Whether an island is left with a surplus, under no zenith limit, [row]."""
    has_surplus = np.any(states.loss_mw @ case.joined < 0, axis=1)
    return np.logical_and(has_surplus, not case.spec.security.zenith_limit_hz)


def _binding(case: FleetlessCase, found: Indicators) -> dict[str, np.ndarray]:
    """The limit that each row uses the largest share of, and with several regions, where."""
    limits, rows = Limits.of(case.spec), np.arange(len(found.nadir_hz))
    shares = Outcome.found(found).magnitudes(limits) / limits.values
    region, limit = np.divmod(shares.reshape(len(rows), -1).argmax(axis=1), len(limits.values))
    names = np.array([*limits.indicators, _SWING], object)
    named = {"binding_limit": names[np.where(found.swing_growing[rows, region], -1, limit)]}
    if len(case.region_names) > 1:
        named["binding_region"] = np.array(case.region_names, object)[region]
    return named


def _why_no_less(case: FleetlessCase, found: Requirement) -> dict[str, np.ndarray]:
    """The limits that no amount holds, if there are any. Else the one that binds."""
    keys = ("binding_limit", "binding_region")[: 1 + (len(case.region_names) > 1)]
    binding = {key: np.full(len(found.least_mw), "", object) for key in keys}
    if len(needing := np.flatnonzero(found.least_mw)):
        for key, names in _binding(case, _simulated(case, found.short.at(needing))).items():
            binding[key][needing] = names
    # A growing swing counts as a fall, but is better named for what it is.
    beyond = found.never_held.any(axis=(1, 2)) & (binding["binding_limit"] != _SWING)
    never_held = found.never_held[beyond]
    kinds, kind = np.unique(never_held.any(axis=1), axis=0, return_inverse=True)
    labels = [" and ".join(compress(Limits.of(case.spec).indicators, it)) for it in kinds]
    binding["binding_limit"][beyond] = np.array(labels, object)[kind.ravel()]
    if "binding_region" in binding:
        regions = np.array(case.region_names, object)
        binding["binding_region"][beyond] = regions[never_held.any(axis=2).argmax(axis=1)]
    return binding


def _finished(
    case: FleetlessCase, states: States, added: dict[str, Any], out: PathLike | None
) -> pd.DataFrame:
    """Its `attrs` tell a page what it was judged against."""
    if replaced := [name for name in added if name in states.table]:
        log.warning("the results replace the table's own %s", ", ".join(replaced))
    table = states.table.drop(columns=replaced)
    table = pd.concat([table, pd.DataFrame(added, table.index)], axis=1)
    limits = Limits.of(case.spec)
    stated = ", ".join(f"{it.label} {limit:g} {it.unit}" for it, limit in limits.stated)
    table.attrs = {"case": case.spec.name, "limits": stated, "nadir_limit_hz": limits.nadir_hz}
    table.attrs |= {"zenith_limit_hz": limits.zenith_hz, "collapse_hz": limits.collapse_hz}
    table.attrs["regions"] = tuple(region.name for region in case.spec.regions)
    if out is not None:
        write_frame(out, table)
    return table
