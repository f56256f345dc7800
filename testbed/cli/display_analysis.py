"""Analyses, comparisons and sweeps as text for the terminal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from testbed.cli.display import Lines, keyed_table, number, table
from testbed.cli.display_limits import percent
from testbed.cli.display_verdict import largest_infeed, verdict
from testbed.words import label_of

if TYPE_CHECKING:
    from testbed import Analysis, Comparison, Flows, Prices, RareEvent, Sweep
    from testbed.security.statistics import Estimate

_ROWS, _OVERLOADS = 8, 40


def _interval(estimate: Estimate | None, form: str = ".2%") -> str:
    if estimate is None:
        return "-"
    if estimate.low == estimate.high:
        return f"{estimate.value:{form}}"
    return f"{estimate.value:{form}} ({estimate.low:{form}} to {estimate.high:{form}})"


def _title(title: str, rows: int) -> str:
    return f"{title} (first {_ROWS} of {rows}; --csv gives all)" if rows > _ROWS else title


def _top(title: str, rows: Iterable[Mapping[str, object]]) -> Lines:
    if rows := list(rows):
        yield _title(title, len(rows))
        yield keyed_table(rows[:_ROWS])


def _risks(found: Analysis) -> Lines:
    risky = sorted((r for r in found.risks if r.violations), key=lambda r: -r.violations)
    if found.exact:
        rows = (
            {
                "Slot": found.slot_label(r.slot),
                "Region": r.region,
                "Indicator": r.indicator,
                "Value": number(r.worst),
                "Limit": f"{r.limit:g}",
            }
            for r in sorted(risky, key=lambda r: -r.worst / r.limit)
        )
        return _top("Furthest past a limit", rows)
    rows = (
        {
            "Slot": found.slot_label(r.slot),
            "Region": r.region,
            "Limit": r.indicator,
            "Probability": _interval(r.probability),
            "CVaR": _interval(r.cvar, ".3f"),
            "Mean depth past the limit": _interval(r.depth, ".3f"),
        }
        for r in risky
    )
    return _top("Highest risks", rows)


def analysis(found: Analysis) -> Lines:
    yield from _risks(found)
    events = (
        ({} if found.exact else {"Sample": e.sample})
        | {
            "Slot": found.slot_label(e.slot),
            "Region": e.region,
            "Loss": e.loss,
            "Nadir, Hz": number(e.nadir_hz),
            "Zenith, Hz": number(e.zenith_hz),
            "RoCoF, Hz/s": number(e.rocof_hz_per_s),
            "Settles at, Hz": number(e.settled_hz),
        }
        | ({"Rising RoCoF, Hz/s": number(e.rising_rocof_hz_per_s)} if found.zenith_limit_hz else {})
        for e in found.worst_events
    )
    yield from _top("Worst events, for `testbed event`", events)
    clusters = (
        {
            "Region": c.region,
            "Slots": f"{c.first_slot}-{c.last_slot}",
            "From": found.times[c.first_slot],
            "Violations": c.violations,
            "Limit": c.indicator,
            "Loss": c.loss,
            "Trigger": c.trigger,
            "Weakness": c.weakness,
        }
        for c in found.clusters
    )
    yield from _top("Clusters of violations", clusters)
    remedies = (
        {
            "Slot": found.slot_label(r.slot),
            "Add": r.kind,
            "Where": r.where,
            "MW": number(math.ceil(r.reserve_mw), 0),
            "MW s": number(math.ceil(r.inertia_mws), 0),
            "For the loss of": ", ".join(r.losses),
            "Confirmed": r.confirmed_in_words,
            "Cost": "-" if r.cost is None else f"{r.cost:,.0f}",
        }
        for r in found.remedies
    )
    yield from _top("What would secure a slot; any one row is enough", remedies)
    if found.remedies:
        yield (
            "A row may need output to move too: --csv and the report list its changes. `repair` "
            "secures a whole day, and may do so where one slot's changes can't.\n"
        )
    yield from _safe_losses(found)
    if found.abridged:
        yield found.abridged
    hidden = sum(missed.events for missed in found.hidden_by_coi)
    total = found.regional_violations
    yield f"The centre of inertia hides {hidden:,} of {total:,} regional violations.\n"
    yield from verdict(found)


def _safe_losses(found: Analysis) -> Lines:
    if not found.largest_safe_losses:
        return
    title = f"The largest loss that {found.samples:,} days show to be safe; more days show more"
    title = "The largest safe loss" if found.exact else title
    rows = [[name] for name in found.regions]
    for row, extreme in itertools.product(rows, (min, max)):
        own = (it for it in found.largest_safe_losses if it.region == row[0])
        loss = extreme(own, key=lambda it: it.size_mw)
        row += f"{loss.size_mw:,.0f}", found.times[loss.slot]
    yield _title(f"{title} (in the worst slots)" if found.abridged else title, len(rows))
    yield table(["Region", "Lowest, MW", "At", "Highest, MW", "At"], rows[:_ROWS])


def doubts(found: Comparison) -> list[str]:
    """Why either is undecided."""
    sides = ("A", found.a), ("B", found.b)
    return [
        f"{name} is undecided. {it.undecided_because}" for name, it in sides if it.undecided_because
    ]


def comparison(found: Comparison) -> Lines:
    a, b = found.a, found.b
    if found.exact:
        yield "Both runs are exact, and so is every difference"
    elif found.paired:
        yield f"Paired over {found.paired_samples:,} shared days"
    else:
        yield "Unpaired: the runs share no draws"
    days = ["Days", *("exact" if it.exact else f"{it.samples:,}" for it in (a, b)), ""]
    rows = [
        ["Verdict", a.label, b.label, ""],
        ["Tested loss", a.tested, b.tested, ""],
        ["Larger, and not tested", largest_infeed(a), largest_infeed(b), ""],
        *([] if found.exact else [days]),
        [
            "Day-ahead cost",
            f"{a.total_cost:,.0f}",
            f"{b.total_cost:,.0f}",
            f"{found.cost_difference:+,.0f}",
        ],
        ["Not served, MWh", number(a.unserved_mwh, 1), number(b.unserved_mwh, 1), ""],
    ]
    if a.shedding_events or b.shedding_events:
        rows.append(
            ["Events that shed load", f"{a.shedding_events:,}", f"{b.shedding_events:,}", ""]
        )
    for name in found.violation_rate_difference:
        rows += _region_compared(found, name)
    yield table(["", "A", "B", "B - A"], rows)
    yield from _exact_changes(found) if found.exact else _sampled_changes(found)
    yield from filter(None, [found.largest_difference(), *found.notes])
    yield from doubts(found)


def _region_compared(found: Comparison, name: str) -> Iterator[list[str]]:
    a, b = found.a.regions[name], found.b.regions[name]
    if found.exact:
        counts = a.failing_slots, b.failing_slots
        yield [f"{name}: failing slots", *(f"{n:,}" for n in counts), f"{counts[1] - counts[0]:+,}"]
    else:
        yield [
            f"{name}: violation rate",
            *(f"{r.violation_rate.value:.2%}" for r in (a, b)),
            _interval(found.violation_rate_difference[name], "+.2%"),
        ]
    labels = "nadir CVaR, Hz", "RoCoF CVaR, Hz/s"
    labels = ("worst nadir, Hz", "worst RoCoF, Hz/s") if found.exact else labels
    for label, key in zip(labels, ("nadir_cvar_hz", "rocof_cvar_hz_per_s"), strict=True):
        first, second = getattr(a, key), getattr(b, key)
        yield [f"{name}: {label}", number(first), number(second), f"{second - first:+.3f}"]
    if a.plain_margin is not None and b.plain_margin is not None:
        margins = a.plain_margin, b.plain_margin, b.plain_margin - a.plain_margin
        yield [f"{name}: margin under plain N-1", *map(percent, margins)]


def _exact_changes(found: Comparison) -> Lines:
    rows = (
        {
            "Slot": found.a.slot_label(r.slot),
            "Region": r.region,
            "Fails in": "A" if r.probability_a else "B",
            "Nadir in A, Hz": number(r.nadir_cvar_a_hz),
            "Nadir in B, Hz": number(r.nadir_cvar_b_hz),
        }
        for r in sorted(found.slots, key=lambda r: -abs(r.nadir_cvar_b_hz - r.nadir_cvar_a_hz))
        if r.probability_difference.value
    )
    return _top("Slots that fail in only one", rows)


def _sampled_changes(found: Comparison) -> Lines:
    rows = (
        {
            "Slot": found.a.slot_label(r.slot),
            "Region": r.region,
            "A": f"{r.probability_a:.2%}",
            "B": f"{r.probability_b:.2%}",
            "B - A": _interval(r.probability_difference, "+.2%"),
        }
        for r in sorted(found.slots, key=lambda r: -abs(r.probability_difference.value))
        if r.probability_difference.value
    )
    return _top("Largest changes in the chance of a violation", rows)


def sweep(found: Sweep) -> Lines:
    risk, nadir, rocof = "Violates on", "Nadir CVaR, Hz", "RoCoF CVaR, Hz/s"
    if found.exact:
        yield "Nothing is random, so each verdict is exact"
        risk, nadir, rocof = "Margin", "Worst nadir, Hz", "Worst RoCoF, Hz/s"
    yield keyed_table(
        {
            **row.values,
            "Verdict": label_of(row.verdict),
            "Tested loss": row.tested_loss,
            "Insecure slots": row.insecure_slots,
            "Worst slot": f"{row.worst_label}, {row.worst_region}",
            risk: percent(row.plain_margin) if found.exact else f"{row.violation_probability:.2%}",
            nadir: number(row.nadir_cvar_hz),
            rocof: number(row.rocof_cvar_hz_per_s),
            "Not served, MWh": number(row.unserved_mwh, 1),
        }
        for row in found.rows
    )
    for row in found.rows:
        values = ", ".join(f"{key} = {value}" for key, value in row.values.items())
        if row.undecided_because:
            yield f"Undecided with {values}. {row.undecided_because}"
        elif not found.exact and (row.plain_margin or 0) < 0:
            yield f"With {values}, a loss breaks a limit even with no forecast error."
    yield from found.notes
    yield "`replay` of a row's script lists what its verdict does not judge."


def rare_event(found: RareEvent) -> Lines:
    yield (
        f"Slot {found.slot}, {found.region or 'any region'}: chance of exceeding "
        f"{found.nadir_limit_hz:g} Hz or {found.rocof_limit_hz_per_s:g} Hz/s"
        + (f", or of rising by {found.zenith_limit_hz:g} Hz" if found.zenith_limit_hz else "")
    )
    if found.exact:
        answer = f"a limit is broken, under: {found.loss}" if found.loss else "no limit is broken"
        yield f"Nothing is random, so the answer is certain: {answer}."
    elif found.probability is None:
        yield f"None of {found.simulations:,} simulations did: the errors hardly reach so far."
    else:
        yield (
            f"{_interval(found.probability, '.2e')} from {found.simulations:,} simulations; "
            f"plain sampling would need {found.plain_simulations:,} days. "
            f"Most come from: {found.loss}"
        )


def prices(found: Prices) -> Lines:
    yield (
        f"{found.case}, with the commitment {found.commitment}: cost {found.total_cost:,.0f}, "
        f"against the run's {found.run_cost:,.0f}"
    )
    series: dict[tuple[str, str, str], list[tuple[float, str]]] = {}
    for row in found.prices:
        series.setdefault((row.region, row.product, row.unit), []).append(
            (row.price, found.times[row.slot])
        )
    for loss in found.largest_loss:
        key = loss.region, "a smaller largest loss", "per MW and hour"
        series.setdefault(key, []).append((loss.value_per_mwh, found.times[loss.slot]))
    rows = []
    for (region, product, unit), pairs in series.items():
        values = [value for value, _ in pairs]
        spread = min(values), sum(values) / len(values), max(values)
        digits = 4 if product == "inertia" else 2
        peak_at = pairs[values.index(max(values))][1] if max(values) > min(values) else "-"
        rows.append([region, product, unit, *(number(each, digits) for each in spread), peak_at])
    regions = list(dict.fromkeys(row.region for row in found.prices))
    rows.sort(key=lambda row: regions.index(row[0]))
    yield table(["Region", "Product", "Price", "Lowest", "Mean", "Highest", "Highest at"], rows)
    yield from found.notes
    if found.commitment == "fixed":
        yield "No price covers a start. With --relaxed, starts and no-load costs bear on them."
    yield "--csv or --json gives every slot."


def flows(found: Flows) -> Lines:
    tested = "intact or after an outage" if found.with_outages else "in the intact network"
    rated = f"{found.rated_branches:,} of the {found.branches:,} branches have a rating"
    overloaded = len({row.branch for row in found.overloads})
    yield f"{found.case}: {rated}. Overloaded {tested}: {overloaded or 'none'}."
    rows = sorted(found.overloads, key=lambda row: -row.loading)[:_OVERLOADS]
    if rows:
        yield keyed_table(
            {
                "Slot": f"{row.slot} ({row.time})",
                "Branch": row.branch,
                "Flow, MW": f"{row.flow_mw:,.1f}",
                "Rating, MW": f"{row.rating_mw:,.1f}",
                "Loading": f"{row.loading:.1%}",
            }
            | ({"After the outage of": row.outage or "-"} if found.with_outages else {})
            for row in sorted(rows, key=lambda row: row.slot)
        )
    if len(rows) < len(found.overloads):
        yield f"The worst {len(rows)} of {len(found.overloads):,}; --csv or --json gives all."
