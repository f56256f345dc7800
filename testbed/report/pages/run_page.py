"""The page on one run."""

from collections.abc import Iterator, Sequence
from functools import partial

from testbed.analysis.scripted import script_description
from testbed.analysis.standing import STATES, Standing
from testbed.analysis.summary import Analysis
from testbed.record.reading import RunFile
from testbed.report.charts import events, lines, risk, schedule
from testbed.report.charts.shapes import Chart, Heatmap, slot_times
from testbed.report.pages import advice, answer, calendar_view, money, provenance, slots, thinning
from testbed.report.pages.page import Choice, render
from testbed.security.evidence import RunEvidence

_ROUTINE = "start", "stop", "commit", "violations"  # kinds of entry in the log


def run_page(
    run: RunFile,
    evidence: RunEvidence,
    found: Analysis,
    valuation: money.Valuation,
    trial: advice.Trial,
) -> str:
    standing, times = Standing(run, evidence), slot_times(run.case)
    cost, cost_words = money.security_cost(run, found, valuation)
    entries = zip(*(run.read(f"log_{part}") for part in ("slot", "kind", "message")), strict=True)
    shown = thinning.slots_shown(run.case, standing)
    days = calendar_view.days_of_a_run(run.case, standing.binding_tests, times)
    offered = sorted({*shown, *(day.test.slot for day in days if day.test)})
    loading = lines.loading(run, thinning.group_size(run.case))
    charts = thinning.thinned(_charts(run, evidence, found, standing, valuation), run.case, shown)
    banner = answer.banner(run, found, standing)
    if loading and loading.warning:
        banner = banner._replace(warnings=[*banner.warnings, loading.warning])
    how_often = answer.failing_slots if found.exact else answer.bad_days
    return render(
        "run.html",
        charts | {"lines": loading.chart if loading else None},
        list(_choices(run, found, standing, offered)),
        offered.index(standing.tightest.slot),
        abridged=" ".join(filter(None, [found.abridged, thinning.in_words(run.case)])),
        calendar=calendar_view.calendar_of(days, standing.tightest) if days else None,
        periods=calendar_view.periods_of(found.insecure_periods),
        loading=loading,
        found=found,
        case=run.case,
        limits=run.limits,
        times=times,
        origin=provenance.origin(run, found),
        script=script_description(run),
        is_what_if=run.is_what_if,
        banner=banner,
        cards=[
            answer.tightest(run, standing),
            how_often(run, found, standing),
            answer.Tile("What security cost", cost, f"{cost_words} {money.gap_in_words(found)}"),
            advice.Adviser(run, evidence, found, trial).next_step(standing),
        ],
        command=partial(advice.command_on, run),
        prices=valuation.prices,
        incidents=[entry for entry in entries if entry[1] not in _ROUTINE],
        provenance=list(provenance.provenance(run, found)),
    )


def _charts(
    run: RunFile,
    evidence: RunEvidence,
    found: Analysis,
    standing: Standing,
    valuation: money.Valuation,
) -> dict[str, Chart | Heatmap | None]:
    charts: dict[str, Chart | Heatmap | None] = {
        "margins": risk.margins(
            [risk.margin_panel("", standing.binding_tests)], slot_times(run.case), found.exact
        ),
        "risk": risk.risk_map(run, standing),
        "losses": schedule.losses(run, found.binding_losses),
        "safe losses": schedule.safe_losses(run, found.largest_safe_losses, standing.states),
        "dispatch": schedule.dispatch(run),
        "inertia": schedule.inertia(run),
        "online": schedule.units_online(run),
        "commitment": schedule.commitment(run),
        "products": schedule.reserve_by_product(run),
        "holders": schedule.reserve_by_holder(run),
        "curtailment": schedule.curtailment(run),
        "surrogate": risk.surrogate(run) if run.dispatched.surrogate and not found.exact else None,
    }
    charts |= risk.bands(run, evidence.regions)
    if run.has("worst_sample"):
        charts |= zip(("deviation", "response", "flow"), events.worst_traces(run), strict=False)
    if not isinstance(valuation.prices, str):
        priced = money.price_charts(run, valuation.prices)
        charts |= {f"{chart.title.lower()} price": chart for chart in priced}
    return charts


def _choices(
    run: RunFile, found: Analysis, standing: Standing, shown: Sequence[int]
) -> Iterator[Choice]:
    traced, times = (
        slots.event_charts(run, standing, shown, slots.MOST_NUMBERS),
        slot_times(run.case),
    )
    for slot in shown:
        time, test = times[slot], standing.binding_tests[slot]
        sentences = list(slots.slot_in_words(run, found, standing, slot))
        if remedies := [each for each in found.remedies if each.slot == slot]:
            sentences.append(f"To secure this slot, {advice.remedies_in_words(found, remedies)}")
        sentences += [] if slot in traced else [slots.LEFT_OUT]
        label = f"{time} (slot {slot}): {STATES[test.state].lower()}, {answer.margin(test)}"
        charts = [traced[slot]] if slot in traced else []
        yield Choice(time, label, answer.TONES[test.state], sentences, charts)
