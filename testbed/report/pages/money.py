"""What a schedule costs, what its security cost, and its prices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.analysis.verdict import Verdict
from testbed.case.schedule import Plan
from testbed.record.reading import RunFile
from testbed.report.charts.shapes import (
    BLACK,
    Chart,
    Panel,
    Trace,
    coloured,
    named_series,
    slot_times,
)


class PriceCurves(NamedTuple):
    by_slot: dict[tuple[str, str, str], list[float]]  # for each unit, region and product
    notes: tuple[str, ...]


class Valuation(NamedTuple):
    """A string says why there is none, and follows "since"."""

    prices: PriceCurves | str
    without_security: Plan | str


NOT_ASKED_FOR = Valuation(*["the report was written without prices"] * 2)

# For each unit of a price: the chart's title, and what one more of it is.
_PRICED = {
    "per MWh": ("Energy", "MWh of load would cost"),
    "per MW s and hour": ("Inertia", "MW s of inertia would save"),
    "per MW and hour": ("Reserve", "MW of each product would save"),
}


def security_cost(run: RunFile, found: Verdict, valuation: Valuation) -> tuple[str, str]:
    """A figure in a few words, and the sentences that go with it."""
    plain, total = valuation.without_security, found.money(found.total_cost)
    unbought = "" if found.secure else " That has not bought a secure verdict."
    if found.repair_cost is not None:
        if not found.actions:
            return found.money(0), f"The repair changes nothing. The schedule costs {total}."
        words = f"That is the repair, in {len(found.actions):,} actions.{unbought}"
        return found.money(found.repair_cost), f"{words} The repaired schedule costs {total}."
    if found.status != "given" and run.case.spec.dispatch.security == "none":
        return "Nothing was spent", f"The schedule was made without frequency limits, for {total}."
    if isinstance(plain, str):
        return (
            "Not worked out",
            f"There is no figure, since {plain}. The whole schedule costs {total}.",
        )
    extra = found.total_cost - plain.total_cost
    share = f" ({extra / plain.total_cost:+.1%})" if plain.total_cost > 0 else ""
    words = (
        f"The schedule costs {total}, against {found.money(plain.total_cost)} for the same day "
        f"without frequency limits.{unbought}"
    )
    doubt = plain.gap * abs(plain.total_cost)
    if found.status == "given":
        words += " It was made elsewhere, so the difference also holds all else that it pays for."
    else:
        doubt = max(doubt, found.gap * abs(found.total_cost))
    if abs(extra) < doubt:
        return "Too little to tell", f"{words} The two optimality gaps are wider than that."
    if plain.status != "optimal":
        ended = "ran out of time" if plain.status == "time_limit" else "stopped short"
        words += f" That second search {ended}, at a gap of {plain.gap:.1%}."
    return found.money(extra) + share, words


def gap_in_words(found: Verdict) -> str:
    if found.status == "given":
        return "It was given, so nothing says how near the cheapest it is."
    if found.repair_cost is not None:
        least = found.money(found.least_repair_cost or 0)
        return (
            f"Under linearised limits, no repair costs less than {least}." if found.actions else ""
        )
    words = (
        f"The optimality gap is {found.gap:.2%}. It holds under a linear approximation of the "
        "frequency limits, so a cheaper secure schedule may exist."
    )
    return f"{words} It ran out of time." if found.status == "time_limit" else words


def price_charts(run: RunFile, prices: PriceCurves) -> Iterator[Chart]:
    case = run.case
    for unit, (title, meaning) in _PRICED.items():
        curves = {key[1:]: np.array(it) for key, it in prices.by_slot.items() if key[0] == unit}
        if title == "Reserve":
            colours = coloured(
                [*case.spec.responses, *(it.removesuffix(" (down)") for _, it in curves)]
            )
            lines: dict[str, list[Trace]] = {}
            for (region, product), values in curves.items():
                upward = product.removesuffix(" (down)")
                line = Trace(
                    product, values, colours[upward], "line" if upward == product else "dotted"
                )
                lines.setdefault(region, []).append(line)
            panels = [Panel(region, series) for region, series in lines.items()]
        else:
            by_region = np.column_stack(list(curves.values()))
            series = named_series(case.region_names, by_region)
            if np.allclose(by_region, by_region[:, :1]):  # one line would hide the others
                series = [Trace("Every region", by_region[:, 0], BLACK)]
            panels = [Panel("", series)]
        caption = f"What one more {meaning}, with the commitment fixed."
        if not any(values.any() for values in curves.values()):
            caption, panels = "Its price is zero throughout.", []
        label, digits = f"{case.spec.currency or 'Price'} {unit}", 4 if title == "Inertia" else 2
        yield Chart(title, caption, label, panels, slot_times(case), digits=digits)
