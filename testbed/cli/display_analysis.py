"""Analyses, comparisons and sweeps as text for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from testbed.cli.display import Lines, number, table
from testbed.cli.display_verdict import largest_infeed, verdict

if TYPE_CHECKING:
    from testbed import Analysis, Comparison, Prices, RareEvent, Sweep
    from testbed.security.statistics import Estimate

_ROWS = 8


def _interval(estimate: Estimate | None, form: str = ".2%") -> str:
    if estimate is None:
        return "-"
    return f"{estimate.value:{form}} ({estimate.low:{form}} to {estimate.high:{form}})"


def _top(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> Lines:
    if rows:
        yield title + (
            f" (first {_ROWS} of {len(rows)}; --csv gives all)" if len(rows) > _ROWS else ""
        )
        yield table(header, rows[:_ROWS])


def analysis(found: Analysis) -> Lines:
    risky = sorted((r for r in found.risks if r.violations), key=lambda r: -r.violations)
    yield from _top(
        "Highest risks",
        ["Slot", "Region", "Limit", "Probability", "CVaR", "Mean depth past the limit"],
        [
            [
                f"{r.slot} ({r.time})",
                r.region,
                r.indicator,
                _interval(r.probability),
                _interval(r.cvar, ".3f"),
                _interval(r.depth, ".3f"),
            ]
            for r in risky
        ],
    )
    yield from _top(
        "Worst events, for `testbed event`",
        [
            "Sample",
            "Slot",
            "Region",
            "Loss",
            "Nadir, Hz",
            "Zenith, Hz",
            "RoCoF, Hz/s",
            "Settles at, Hz",
            *["Rising RoCoF, Hz/s"] * bool(found.zenith_limit_hz),
        ],
        [
            [
                e.sample,
                e.slot,
                e.region,
                e.loss,
                *map(number, (e.nadir_hz, e.zenith_hz, e.rocof_hz_per_s, e.settled_hz)),
                *[number(e.rising_rocof_hz_per_s)] * bool(found.zenith_limit_hz),
            ]
            for e in found.worst_events
        ],
    )
    yield from _top(
        "Clusters of violations",
        ["Region", "Slots", "Violations", "Limit", "Loss", "Trigger", "Weakness"],
        [
            [
                c.region,
                f"{c.first_slot}-{c.last_slot}",
                c.violations,
                c.indicator,
                c.loss,
                c.trigger,
                c.weakness,
            ]
            for c in found.clusters
        ],
    )
    yield from _top(
        "What would secure a slot; any one row is enough",
        ["Slot", "Add", "Where", "MW", "MW s", "For the loss of", "Confirmed", "Cost"],
        [
            [
                f"{r.slot} ({r.time})",
                r.kind,
                r.where,
                number(r.reserve_mw, 0),
                number(r.inertia_mws, 0),
                ", ".join(r.losses),
                "yes" if r.confirmed else "no",
                "-" if r.cost is None else f"{r.cost:,.0f}",
            ]
            for r in found.remedies
        ],
    )
    if found.remedies:
        yield "A row without a cost is more than the fleet has. `repair` mends the whole day.\n"
    sizes = [[x for x in found.largest_safe_losses if x.region == name] for name in found.regions]
    ends = [
        (min(each, key=lambda x: x.size_mw), max(each, key=lambda x: x.size_mw))
        for each in sizes
        if each
    ]
    yield from _top(
        f"The largest loss that {found.samples:,} days show to be safe; more days show more",
        ["Region", "Lowest of the day, MW", "At", "Highest, MW", "At"],
        [[a.region, f"{a.size_mw:,.0f}", a.time, f"{b.size_mw:,.0f}", b.time] for a, b in ends],
    )
    hidden = sum(missed.events for missed in found.hidden_by_coi)
    total = sum(cluster.violations for cluster in found.clusters)
    yield f"The centre of inertia hides {hidden:,} of {total:,} regional violations.\n"
    yield from verdict(found)


def comparison(found: Comparison) -> Lines:
    a, b = found.a, found.b
    yield (
        f"Paired over {found.paired_samples:,} shared days"
        if found.paired
        else "Unpaired: the runs share no draws"
    )
    rows = [
        ["Verdict", a.verdict, b.verdict, ""],
        ["Tested loss", a.tested, b.tested, ""],
        ["Larger, and not tested", largest_infeed(a), largest_infeed(b), ""],
        ["Days", f"{a.samples:,}", f"{b.samples:,}", ""],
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
    for name, difference in found.violation_rate_difference.items():
        both = a.regions[name], b.regions[name]
        rows.append(
            [
                f"{name}: violation rate",
                *(f"{r.violation_rate.value:.2%}" for r in both),
                _interval(difference, "+.2%"),
            ]
        )
        for label, key in (
            ("nadir CVaR, Hz", "nadir_cvar_hz"),
            ("RoCoF CVaR, Hz/s", "rocof_cvar_hz_per_s"),
        ):
            first, second = (getattr(region, key) for region in both)
            rows.append(
                [f"{name}: {label}", number(first), number(second), f"{second - first:+.3f}"]
            )
    yield table(["", "A", "B", "B - A"], rows)
    changed = [row for row in found.slots if row.probability_difference.value]
    yield from _top(
        "Largest changes in the chance of a violation",
        ["Slot", "Region", "A", "B", "B - A"],
        [
            [
                f"{r.slot} ({r.time})",
                r.region,
                f"{r.probability_a:.2%}",
                f"{r.probability_b:.2%}",
                _interval(r.probability_difference, "+.2%"),
            ]
            for r in sorted(changed, key=lambda row: -abs(row.probability_difference.value))
        ],
    )
    yield from found.notes


def sweep(found: Sweep) -> Lines:
    yield table(
        [
            *found.rows[0].values,
            "Verdict",
            "Tested loss",
            "Insecure slots",
            "Worst slot",
            "Violates on",
            "Nadir CVaR, Hz",
            "RoCoF CVaR, Hz/s",
            "Not served, MWh",
        ],
        (
            [
                *row.values.values(),
                row.verdict,
                row.tested_loss,
                row.insecure_slots,
                f"{row.worst_slot} ({row.worst_time}), {row.worst_region}",
                f"{row.violation_probability:.2%}",
                number(row.nadir_cvar_hz),
                number(row.rocof_cvar_hz_per_s),
                number(row.unserved_mwh, 1),
            ]
            for row in found.rows
        ),
    )
    yield "`replay` of a row's script lists what its verdict does not judge."


def rare_event(found: RareEvent) -> Lines:
    yield (
        f"Slot {found.slot}, {found.region or 'any region'}: chance of exceeding "
        f"{found.nadir_limit_hz:g} Hz or {found.rocof_limit_hz_per_s:g} Hz/s"
        + (f", or of rising by {found.zenith_limit_hz:g} Hz" if found.zenith_limit_hz else "")
    )
    if found.probability is None:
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
        series.setdefault((row.region, row.product, row.unit), []).append((row.price, row.time))
    for loss in found.largest_loss:
        key = loss.region, "a smaller largest loss", "per MW and hour"
        series.setdefault(key, []).append((loss.value_per_mwh, loss.time))
    rows = []
    for (region, product, unit), pairs in series.items():
        values = [value for value, _ in pairs]
        spread = min(values), sum(values) / len(values), max(values)
        digits = 4 if product == "inertia" else 2
        dearest = pairs[values.index(max(values))][1] if max(values) > min(values) else "-"
        rows.append([region, product, unit, *(number(each, digits) for each in spread), dearest])
    regions = list(dict.fromkeys(row.region for row in found.prices))
    rows.sort(key=lambda row: regions.index(row[0]))
    yield table(["Region", "Product", "Price", "Lowest", "Mean", "Highest", "Highest at"], rows)
    yield from found.notes
    if found.commitment == "fixed":
        yield "No price covers a start. With --relaxed, starts and no-load costs bear on them."
    yield "--csv or --json gives every slot."
