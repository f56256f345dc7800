"""The page on two runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from testbed.analysis.comparison import Comparison
from testbed.analysis.logged import run_evidence
from testbed.analysis.standing import STATES, Standing, tightness
from testbed.analysis.verdict import Verdict
from testbed.arrays import Floats
from testbed.record.reading import RunFile
from testbed.report.charts import risk, shapes
from testbed.report.charts.shapes import Chart, Panel, Trace, slot_times
from testbed.report.pages import answer, money, provenance, slots, thinning
from testbed.report.pages.page import Choice, render


@dataclass(frozen=True, eq=False)
class _Side:
    letter: str
    name: str
    colour: str
    run: RunFile
    found: Verdict
    standing: Standing


def comparison_page(a: RunFile, b: RunFile, found: Comparison, paths: Sequence[Path]) -> str:
    """`paths` are those that the user gave."""
    sides = [
        _Side(letter, f"{letter}: {name}", colour, run, verdict, Standing(run, run_evidence(run)))
        for letter, name, colour, run, verdict in zip(
            "AB",
            _told_apart(paths),
            (shapes.SKY, shapes.BLACK),
            (a, b),
            (found.a, found.b),
            strict=True,
        )
    ]
    used = [dict(provenance.provenance(side.run, side.found)) for side in sides]
    rows = [(key, *(each.get(key, "-") for each in used)) for key in used[0] | used[1]]
    shown = thinning.slots_shown(a.case, *(side.standing for side in sides))
    return render(
        "comparison.html",
        thinning.thinned(_charts(sides, found.exact), a.case, shown),
        list(_choices(sides, shown)),
        max(
            range(len(shown)),
            key=lambda index: max(
                tightness(side.standing.binding_tests[shown[index]]) for side in sides
            ),
        ),
        abridged=thinning.in_words(a.case),
        found=found,
        sides=sides,
        states=[STATES[answer.state_of(side.found)] for side in sides],
        origins=[provenance.origin(side.run, side.found) for side in sides],
        banners=[answer.banner(side.run, side.found, side.standing) for side in sides],
        cards=[
            _cost(found),
            _risk(found),
            *(
                answer.tightest(side.run, side.standing)._replace(
                    title=f"Tightest in {side.letter}"
                )
                for side in sides
            ),
        ],
        gaps=[money.gap_in_words(side.found) for side in sides],
        differences=[row for row in rows if row[1] != row[2]],
        cautions=list(_cautions(sides, found)),
    )


def _told_apart(paths: Sequence[Path]) -> list[str]:
    """Each file's name, with as many of its folders as it takes."""
    first, second = (path.resolve().parts for path in paths)
    differing = (count for count in range(1, len(first)) if first[-count:] != second[-count:])
    count = next(differing, 1)
    return ["/".join(parts[-count:]) for parts in (first, second)]


def _cautions(sides: list[_Side], found: Comparison) -> Iterator[str]:
    yield from found.notes
    if found.a.tested != found.b.tested:
        yield "They were tested against different losses, so their risks are not like for like."
    first, second = (side.run.case for side in sides)
    if slot_times(first) != slot_times(second):
        yield "Their slots have different times. The charts show those of A."


def _cost(found: Comparison) -> answer.Tile:
    a, b, extra = found.a, found.b, found.cost_difference
    words = f"A costs {a.money(a.total_cost)}, and B {b.money(b.total_cost)}."
    shedding = [name for name, it in (("A", a), ("B", b)) if it.shedding_events or it.unserved_mwh]
    if shedding:
        words += (
            f" That leaves out the load that is shed or not served in {' and '.join(shedding)}."
        )
    if a.currency and b.currency and a.currency != b.currency:
        return answer.Tile("Cost", "In different currencies", words)
    if not round(extra):
        return answer.Tile("Cost", "The same, before lost load" if shedding else "The same", words)
    searched = [it for it in (a, b) if it.status != "given" and it.repair_cost is None]
    if any(abs(extra) < it.gap * abs(it.total_cost) for it in searched):
        words += " The difference is within a search's gap, so it may be no real one."
    share = f" ({extra / a.total_cost:+.1%})" if a.total_cost > 0 else ""
    figure = f"B costs {b.money(abs(extra))} {'more' if extra > 0 else 'less'}{share}"
    return answer.Tile("Cost", figure, words)


def _risk(found: Comparison) -> answer.Tile:
    changes = found.violation_rate_difference
    more = [region for region, change in changes.items() if change.low > 0]
    less = [region for region, change in changes.items() if change.high < 0]
    figure = {
        (True, True): "It depends on the region",
        (True, False): "B breaks limits more often",
        (False, True): "B breaks limits less often",
        (False, False): "No difference is shown",
    }[bool(more), bool(less)]
    words = [
        f"{way} often in {', '.join(regions)}."
        for way, regions in (("More", more), ("Less", less))
        if regions
    ]
    words += filter(None, [found.largest_difference()])
    if found.exact:
        figure = figure if more or less else "Limits are broken equally often"
        words.append("Both runs are exact, and so is the difference.")
    elif found.paired:
        words.append(
            f"Both met the same {found.paired_samples:,} draws, and are compared day by day."
        )
    elif found.a.exact or found.b.exact:
        words.append("One is exact, so they share no draws.")
    else:
        words.append("They met different draws, which widens the intervals.")
    return answer.Tile("Risk", figure, " ".join(words))


def _charts(sides: list[_Side], is_exact: bool) -> dict[str, Chart]:
    case = sides[0].run.case
    times = slot_times(case)

    def both(title: str, label: str, read: Callable[[_Side], Floats], digits: int = 0) -> Chart:
        values = [read(side) for side in sides]
        panels = [
            Panel(
                region,
                [
                    Trace(sides[0].name, values[0][:, z], sides[0].colour),
                    Trace(sides[1].name, values[1][:, z], sides[1].colour, "dotted"),
                ],
            )
            for z, region in enumerate(case.region_names)
        ]
        return Chart(title, "", label, panels, times, digits=digits)

    def reserve_mw(side: _Side) -> Floats:
        return side.run.of_resources("reserve_mw") @ side.run.case.homes

    often = both(
        "How often a limit is broken",
        "Days that violate, %",
        lambda side: 100 * side.standing.violation_share,
        digits=2,
    )
    allowed = sorted({100 * (1 - side.found.beta) for side in sides})
    if is_exact:
        title, allowed = "How much of its limit each region uses", [100]
        often = both(title, risk.LIMIT_USED, lambda side: 100 * side.standing.limit_share, digits=1)
        often = replace(often, logarithmic=risk.limit_axis(often.panels))
    return {
        "margins": risk.margins(
            [risk.margin_panel(side.name, side.standing.binding_tests) for side in sides],
            times,
            is_exact,
        ),
        "risk": replace(often, panels=[replace(it, limits=allowed) for it in often.panels]),
        "inertia": both(
            "Inertia", "Kinetic energy, MW s", lambda side: side.run.read("kinetic_energy_mws")
        ),
        "reserve": both("Upward reserve", "Reserve, MW", reserve_mw, digits=1),
        "renewables": both(
            "Renewable output", "Power, MW", lambda side: side.run.read("renewable_mw")
        ),
    }


def _choices(sides: list[_Side], shown: Sequence[int]) -> Iterator[Choice]:
    numbers, times = slots.MOST_NUMBERS // 2, slot_times(sides[0].run.case)
    traced = [slots.event_charts(it.run, it.standing, shown, numbers) for it in sides]
    for slot in shown:
        time = times[slot]
        states = [side.standing.binding_tests[slot].state for side in sides]
        label = (
            f"{time} (slot {slot}): A {STATES[states[0]].lower()}, B {STATES[states[1]].lower()}"
        )
        sentences, charts = [], []
        for side, events in zip(sides, traced, strict=True):
            words = " ".join(slots.slot_in_words(side.run, side.found, side.standing, slot))
            if slot in events:
                charts.append(replace(events[slot], title=side.name))
            else:
                words += f" {slots.LEFT_OUT}"
            sentences.append(f"{side.letter}: {words}")
        yield Choice(time, label, answer.TONES[max(states)], sentences, charts)
