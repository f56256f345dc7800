"""RTS-GMLC's thermal units: their limits, heat rates and starts."""

from itertools import count, takewhile

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.exceptions import InputError
from testbed.importers.common.draft import Draft, Entry, convex_curve
from testbed.readers.tables.sheet import Sheet

_STATES = ("Hot", "Warm", "Cold")
_NEVER_H = 9999  # how the data mark a start that does not exist
_ROUNDING = 0.01  # of a share of PMax
_PRICES = ("Fuel Price $/MMBTU", "VOM", "Non Fuel Start Cost $")
_AMOUNTS = (
    "PMax MW",
    "PMin MW",
    "Inertia MJ/MW",
    "Ramp Rate MW/Min",
    "Non Fuel Shutdown Cost $",
    "Min Up Time Hr",
    "Min Down Time Hr",
    *(f"Start Time {state} Hr" for state in _STATES),
    *(f"Start Heat {state} MBTU" for state in _STATES),
)


def thermal_units(sheet: Sheet, names: pd.Series, draft: Draft) -> dict[int, Entry]:
    """By line, for the lines of `names`."""
    lines = names.index
    gens = pd.DataFrame(
        {name: sheet.numbers(name, lines, least=0) for name in _AMOUNTS}
        | {name: sheet.numbers(name, lines) for name in _PRICES}
    )
    for name in ("PMax MW", "Ramp Rate MW/Min"):
        sheet.require(gens[name] > 0, name, "above 0")
    sheet.require(gens["PMin MW"] <= gens["PMax MW"], "PMin MW", "at most 'PMax MW'")
    shares, rates = _heat_rates(sheet, gens)
    units, bent, stretched = {}, [], []
    for (line, gen), share, rate in zip(gens.to_dict("index").items(), shares, rates, strict=True):
        given = ~np.isnan(share)
        curve, changed = _cost_curve(gen, share[given], rate[given])
        units[line] = _unit(gen) | {"cost_curve": curve}
        costs = [
            units[line]["start_cost"],
            *(tier[1] for tier in units[line]["colder_starts"] or ()),
        ]
        if min(np.diff(costs, prepend=0)) < 0:
            raise InputError(
                f"{sheet.path}, line {line}: the columns 'Start Time' and 'Start Heat' give "
                f"{names[line]} starts that cost {costs}, which should rise with time offline"
            )
        if changed:
            bent.append(names[line])
        ends = gen["PMin MW"] / gen["PMax MW"], 1
        if not np.allclose(share[given][[0, -1]], ends, atol=_ROUNDING):
            stretched.append(names[line])
    for note, which in (
        ("cost curves that are not convex take their lower hull", bent),
        ("the first and last 'Output_pct' are moved to PMin and PMax", stretched),
    ):
        if which:
            draft.assumed.append(f"{note}: {', '.join(which)}")
    return units


def _heat_rates(sheet: Sheet, gens: pd.DataFrame) -> tuple[Floats, Floats]:
    """Shares of PMax and BTU/kWh, both [unit, point]. The shares are NaN past a curve's end."""
    lines = gens.index
    shares = [sheet.numbers("Output_pct_0", lines, least=0)]
    rates = [sheet.numbers("HR_avg_0", lines, least=0)]
    sheet.require(shares[0] <= 1 + _ROUNDING, "Output_pct_0", "a share of 'PMax MW', up to 1")
    least = gens["PMin MW"] / gens["PMax MW"]
    columns = ((f"Output_pct_{point}", f"HR_incr_{point}") for point in count(1))
    for output, heat in takewhile(lambda pair: any(map(sheet.has, pair)), columns):
        share, rate = sheet.optional(output, lines, least=0), sheet.optional(heat, lines)
        share = share.where(share > 0)  # the data also fill unused points with 0
        unfinished = (shares[-1] < 1 - _ROUNDING) & ((rate > 0) | (len(shares) == 1))
        sheet.require(share.notna() | ~unfinished, output, "a share of 'PMax MW'")
        before = f"Output_pct_{len(shares) - 1}"
        sheet.require(share.isna() | shares[-1].notna(), before, f"a share, since '{output}' is")
        sheet.require(~(share > 1 + _ROUNDING), output, "a share of 'PMax MW', up to 1")
        floor = least if len(shares) == 1 else shares[-1]
        sheet.require(~(share < floor - 1e-6), output, "no less than the output before it")
        sheet.require(share.isna() | rate.notna(), heat, f"a number, since '{output}' is")
        shares.append(share)
        rates.append(rate)
    if len(shares) == 1 and (least < 1).any():
        sheet.numbers("Output_pct_1", lines)  # says that it is missing
    return np.column_stack(shares), np.column_stack(rates)


def _cost_curve(
    gen: dict[str, float], shares: Floats, rates: Floats
) -> tuple[list[list[float]], bool]:
    points_mw = (shares * gen["PMax MW"]).round(6)
    points_mw[[0, -1]] = gen["PMin MW"], gen["PMax MW"]
    heat = np.cumsum(np.diff(points_mw, prepend=0) * rates / 1000)  # BTU/kWh by MW, in MMBTU/h
    cost = gen["Fuel Price $/MMBTU"] * heat + gen["VOM"] * points_mw
    return convex_curve(np.column_stack([points_mw, cost.round(4)]))


def _unit(gen: dict[str, float]) -> Entry:
    fuel = gen["Fuel Price $/MMBTU"]
    starts = {
        max(gen[f"Start Time {state} Hr"] * (state != "Hot"), gen["Min Down Time Hr"]): round(
            fuel * gen[f"Start Heat {state} MBTU"] + gen["Non Fuel Start Cost $"], 2
        )
        for state in _STATES
    }
    if gen["Start Time Hot Hr"] == _NEVER_H:
        starts = {0: max(starts.values())}
    (_, hottest), *colder = sorted(starts.items())
    return {
        "inertia_s": gen["Inertia MJ/MW"],
        "min_output_mw": gen["PMin MW"],
        "max_output_mw": gen["PMax MW"],
        "start_cost": hottest,
        "colder_starts": [list(tier) for tier in colder] or None,
        "stop_cost": gen["Non Fuel Shutdown Cost $"],
        "ramp_mw_per_h": round(60 * gen["Ramp Rate MW/Min"], 6),
        "min_up_h": gen["Min Up Time Hr"],
        "min_down_h": gen["Min Down Time Hr"],
    }
