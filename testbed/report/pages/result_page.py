"""The pages on what `risk`, `assess`, `requirement`, `calibrate` and `size` find."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from testbed.analysis.risk import Exceedance, Risk
from testbed.analysis.sizing import Sizing
from testbed.analysis.standing import INSECURE, SECURE, UNDECIDED
from testbed.calibration.result import Calibration
from testbed.exceptions import InputError
from testbed.report import wording
from testbed.report.charts import states
from testbed.report.charts.calibration import agreement
from testbed.report.charts.falls import falls_a_year
from testbed.report.charts.shapes import Chart
from testbed.report.charts.sizing import cost_against_saving
from testbed.report.pages import thinning
from testbed.report.pages.answer import NOT_MODELLED, TONES, Banner, Tile
from testbed.report.pages.page import render
from testbed.report.wording import RAREST_PER_YEAR, Rows, figure
from testbed.security.statistics import Estimate
from testbed.words import counted

_NO_VERDICT = "plain"  # the tone of an answer that is a figure
_MOST_CARDS, _STATES_LISTED, _EVENTS_LISTED = 4, 12, 200
_MOST_REGIONS_DRAWN = 24
_TELLING_REACH = 10  # an interval's upper end over its estimate: one gridline of the chart
_OF_STATES = (
    "Each state is one loss on the totals that were given, with no forecast error. Whether a "
    "fleet can hold those totals is not judged.",
    NOT_MODELLED,
)


@dataclass(frozen=True)
class _Answer:
    subject: str
    tone: str
    heading: str
    words: str
    chart: Chart
    tables: Mapping[str, Rows]
    cards: Sequence[Tile] = ()
    warnings: Sequence[str] = ()
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)  # after the first table


def result_page(result: Risk | Calibration | Sizing | pd.DataFrame) -> str:
    it = _answer(result)
    banner = Banner(it.tone, it.heading, it.words, (), it.warnings, ())
    chart = thinning.fewer_points(it.chart)
    return render("result.html", {"main": chart}, [], 0, answer=it, banner=banner)


def _answer(result: object) -> _Answer:
    if isinstance(result, Risk):
        return _risk(result)
    if isinstance(result, Calibration):
        return _calibration(result)
    if isinstance(result, Sizing):
        return _sizing(result)
    if isinstance(result, pd.DataFrame) and len(result) and "binding_limit" in result:
        # Each command adds its columns last, and may be given the other's table.
        for column in reversed(result.columns):
            if column in ("secure", "required_mw"):
                table = result.reset_index(drop=True)
                return _assessment(table) if column == "secure" else _requirement(table)
    raise InputError(
        f"this {type(result).__name__} has no result's page. Give what estimate_risk, "
        "assess_states, find_requirement, calibrate_case or size_candidates returned, with a row "
        "or more. For a run file, use write_report"
    )


def _how_often(per_year: float) -> str:
    if per_year <= RAREST_PER_YEAR:
        return "practically never"
    rounded = float(f"{max(per_year, 1 / per_year):.2g}")
    if rounded == 1:
        return "once a year"
    return f"{rounded:,.10g} times a year" if per_year > 1 else f"once in {rounded:,.10g} years"


def _estimate(rate: Estimate) -> str:
    """Where the interval reaches far above it, the estimate alone would be false comfort."""
    if rate.high > _TELLING_REACH * rate.value:
        return f"at most {_how_often(rate.high)}"
    return f"about {_how_often(rate.value)}"


def _falls(found: Risk, it: Exceedance) -> Tile:
    rate, title = it.per_year, f"Below {found.nominal_hz - it.below_hz:g} Hz, in {it.region}"
    confidence = f"With {100 * found.confidence:g}% confidence"
    if rate.value <= RAREST_PER_YEAR:
        words = "That does not mean never: see what the estimate leaves out."
        if rate.high > RAREST_PER_YEAR:
            words = f"It could still be {_how_often(rate.high)}. {words}"
        return Tile(title, "No such fall was found", words)
    words = f"{confidence}, between {_how_often(rate.high)} and {_how_often(rate.low)}."
    if rate.low == rate.high:
        words = "It has no interval, since its rates are taken as exact."
    words = f"The estimate is {figure(rate.value)} falls a year. {words}"
    return Tile(title, _estimate(rate).capitalize(), words)


def _risk(found: Risk) -> _Answer:
    ranked = sorted(found.exceedances, key=lambda it: (-it.per_year.value, -it.per_year.high))
    depths_hz = sorted({it.below_hz for it in ranked})
    riskiest = [next(it for it in ranked if it.below_hz == hz) for hz in depths_hz]
    first, regions = riskiest[0], list(dict.fromkeys(it.region for it in ranked))
    below = f"below {found.nominal_hz - first.below_hz:g} Hz"
    heading = f"No fall {below} was found among the tested losses"
    if first.per_year.value > RAREST_PER_YEAR:
        heading = f"The tested losses take frequency {below} {_estimate(first.per_year)}"
    words = f"That is if the year is like these {found.hours:,.6g} hours."
    if regions[1:]:
        words += f" It is for {first.region}, the region most at risk."
    words += " Real falls have further causes, so they are likely to be more frequent."
    chart = falls_a_year(found)
    panels = sorted(chart.panels, key=lambda panel: regions.index(panel.title))
    if panels[_MOST_REGIONS_DRAWN:]:
        chart = replace(
            chart, title=f"{chart.title}, in the {_MOST_REGIONS_DRAWN} riskiest regions"
        )
    causes = [
        {"Region": it.region, "Below, Hz": f"{found.nominal_hz - it.below_hz:g}"}
        | wording.contributors(found, it)
        for it in riskiest
        if it.per_year.value > RAREST_PER_YEAR
    ]
    return _Answer(
        f"{found.case}: the yearly risk, from the schedule that starts on {found.first[:10]}",
        TONES[UNDECIDED] if found.doubts else _NO_VERDICT,
        heading,
        words,
        replace(chart, panels=panels[:_MOST_REGIONS_DRAWN]),
        {
            "Main contributors, in each threshold's riskiest region": causes,
            "Every region and threshold": wording.exceedance_rows(found),
        },
        [_falls(found, it) for it in riskiest[:_MOST_CARDS]],
        [*found.doubts, *found.left_out[:1]],  # the first is of the losses that do not count
        {
            "What else the estimate leaves out": found.left_out[1:],
            "What it rests on": [f"{it}." for it in wording.risk_basis(found)],
        },
    )


def _of_states(table: pd.DataFrame, what: str) -> tuple[str, str]:
    """Its subject, and what it was judged against."""
    if "case" not in table.attrs:
        return what.capitalize(), "This table does not record its case or its limits."
    return f"{table.attrs['case']}: {what}", f"The limits: {table.attrs['limits']}."


def _listed(title: str, rows: pd.DataFrame, results: tuple[str, ...]) -> dict[str, Rows]:
    if len(rows) > _STATES_LISTED:
        title += f" ({_STATES_LISTED} of {len(rows):,})"
    listed = zip(rows.index, wording.state_rows(rows.head(_STATES_LISTED), results), strict=False)
    return {title: [{"Row, from 0": row} | cells for row, cells in listed]}


def _assessment(table: pd.DataFrame) -> _Answer:
    secure, count = table["secure"].astype("boolean"), counted(len(table), "state")
    if failing := (~secure).sum():
        state, heading = INSECURE, f"Not secure in {failing:,} of {count}"
    elif unjudged := secure.isna().sum():
        state, heading = UNDECIDED, f"Not judged in {unjudged:,} of {count}"
    else:
        state, heading = SECURE, f"Secure in {len(table):,} of {count}, each against its own loss"
    order = np.argsort(-np.abs(states.furthest_hz(table)), kind="stable")
    ranked, verdicts = table.iloc[order], secure.iloc[order]
    groups = {
        "Not secure": (~verdicts).fillna(False),
        "Not judged": verdicts.isna(),
        "Secure": verdicts.fillna(False),
    }
    tables: dict[str, Rows] = {}
    for label, rows in groups.items():
        title = f"{label}, with the largest deviation first"
        tables |= _listed(title, ranked[rows.to_numpy(bool)], wording.ASSESSED[:-1])
    subject, limits = _of_states(table, "an assessment of states")
    words = f"{'. '.join(wording.assessment(table))}. {limits}"
    lists = {"What this does not cover": _OF_STATES}
    chart = states.assessment(table)
    return _Answer(subject, TONES[state], heading, words, chart, tables, lists=lists)


def _requirement(table: pd.DataFrame) -> _Answer:
    required_mw, count = table["required_mw"], counted(len(table), "state")
    product, beyond = table.attrs.get("product", "the product"), required_mw.isna().to_numpy()
    if beyond.any():
        heading = f"No amount of {product} is enough in {beyond.sum():,} of {count}"
    elif required_mw.any():
        heading = f"Up to {required_mw.max():,.1f} MW of {product} is needed, over {count}"
    else:
        heading = f"Every state keeps the limits without {product}"
    subject, limits = _of_states(table, "a requirement")
    ranked = table[required_mw > 0].sort_values("required_mw", ascending=False, kind="stable")
    least = (
        "Each amount is the whole need, not an addition, and keeps the limits with none to spare."
    )
    return _Answer(
        subject,
        TONES[INSECURE] if beyond.any() else _NO_VERDICT,
        heading,
        f"{'. '.join(wording.requirement(table))}. {limits}",
        states.requirement(table),
        _listed("No amount is enough", table[beyond], ())
        | _listed("The largest needs", ranked, wording.REQUIRED),
        lists={"What this does not cover": [least, *_OF_STATES]},
    )


def _calibration(found: Calibration) -> _Answer:
    def mhz(hz: float) -> str:
        return f"{1000 * hz:,.1f} mHz"

    held, margin, cards = found.held_out, found.model_margin_fraction, []
    tone, heading = TONES[UNDECIDED], "The fit is untested: too few events to hold any out"
    if held:
        heading = (
            f"On {counted(held.events, 'held-out event')}, the fit is off by "
            f"{mhz(held.fitted_error_hz)} on average"
        )
        if held.fitted_error_hz < min(held.unfitted_error_hz, held.constant_error_hz):
            tone = _NO_VERDICT
        else:
            rival = "the unfitted case" if held.unfitted_error_hz <= held.fitted_error_hz else None
            heading += f", no better than {rival or 'a constant'}"
        way = "further than" if held.optimism_hz > 0 else "less far than"
        cards += [
            Tile(
                "Held-out error",
                mhz(held.fitted_error_hz),
                f"Of the last events, by a fit to the earlier ones alone. On average, frequency "
                f"went {mhz(abs(held.optimism_hz))} {way} predicted.",
            ),
            Tile("Unfitted", mhz(held.unfitted_error_hz), "The case as given, on those events."),
            Tile("No model", mhz(held.constant_error_hz), "Guessing the earlier events' mean."),
        ]
    if margin is not None and margin <= 1:
        words = "It covers 19 in 20 such events, and is not applied. The setting is given below."
        cards.append(Tile("Proposed margin", f"{margin:.0%} of each loss", words))
    elif margin is not None:
        tone, heading = TONES[INSECURE], f"Do not rely on this fit. {heading}"
    worst = sorted(found.events, key=lambda it: -abs(it.fitted_hz - it.measured_hz))
    events = [
        {
            "Event": f"{it.event} (suspect)" if it.is_suspect else it.event,
            "Time": it.time or "-",
            "Region": it.region,
            "Loss, MW": f"{it.loss_mw:,.0f}",
            "Measured, Hz": f"{it.measured_hz:.3f}",
            "Fitted": f"{it.fitted_hz:.3f}",
            "Held out": "-" if it.held_out_hz is None else f"{it.held_out_hz:.3f}",
            "Unfitted": f"{it.unfitted_hz:.3f}",
        }
        for it in worst[:_EVENTS_LISTED]
    ]
    some = f" ({len(events)} of {len(worst):,})" if len(events) < len(worst) else ""
    return _Answer(
        "A calibration to measured events",
        tone,
        heading,
        f"{wording.fitted_to(found)}. Only events that a fit has not seen can test it.",
        agreement(found),
        {
            "The constants": wording.constant_rows(found),
            f"The events, with the worst fit first{some}": events,
        },
        cards,
        lists={"Before you use it": [*wording.proposed_margin(found), *found.notes]},
    )


def _sizing(found: Sizing) -> _Answer:
    best, days, cards, warnings = found.portfolios[0], counted(found.days, "day"), [], []
    tone, heading, words = TONES[INSECURE], found.advice.rstrip("."), "So nothing is advised."
    if found.build is not None:
        tone = TONES[UNDECIDED] if best.undecided_days else _NO_VERDICT
        heading = f"Build {best.label}, if the year is like the {days} that ran"
        words = found.advice.removeprefix(f"Build {best.label}. ")
    if found.build is not None and best.undecided_days:
        warnings.append(f"It is not shown secure on {best.undecided_days} of the {days}.")
    if found.build:
        money, saving = f" {found.currency or ''}".rstrip(), best.saving_per_year
        gaps = f"In operation. With the optimality gaps, {saving.low:,.0f} to {saving.high:,.0f}."
        net = "Against building nothing."
        if best.net_per_year < 0:
            net = (
                "It does not pay for itself. It is chosen since cheaper choices fail on some days."
            )
        cards = [
            Tile("Cost a year", f"{best.cost_per_year:,.0f}{money}", "Of what is built."),
            Tile("Saving a year", f"{saving.value:,.0f}{money}", gaps),
            Tile("Net a year", f"{best.net_per_year:+,.0f}{money}", net),
        ]
    return _Answer(
        f"A choice among {counted(len(found.portfolios), 'portfolio')}",
        tone,
        heading,
        words,
        cost_against_saving(found),
        {wording.sized_for(found): wording.portfolio_rows(found)},
        cards,
        warnings,
        {"Before you decide": found.notes},
    )
