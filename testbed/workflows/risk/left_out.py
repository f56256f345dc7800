"""What a yearly risk leaves out, each in a sentence."""

import math
from collections.abc import Iterator, Sequence

from testbed.analysis.not_judged import SYNTHETIC_NOTE
from testbed.case.settings import NO_LOSS
from testbed.exceptions import some_of
from testbed.readers.risk.rates import Rates
from testbed.uncertainty.starts import Starts
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC
from testbed.words import counted
from testbed.workflows.risk.survey import EVERY_OTHER_TRIP, Survey
from testbed.workflows.risk.tally import Tally

_HOURS_A_YEAR = 8760
_WORTH_A_WORD = 1e-6  # of the starts


def of_the_losses(survey: Survey, rates: Rates, rows: dict[str, int]) -> Iterator[str]:
    spec, tested = survey.first.dispatched.case.spec, survey.tested_h
    if survey.untested:
        advice = "" if survey.single_trips else " For the units, set security.losses=n-1."
        yield f"The trip of {some_of(survey.untested)} is not tested, and adds nothing.{advice}"
    zero = [
        n for n in tested if n in rows and not rates.per_year[rows[n]] + rates.per_event[rows[n]]
    ]
    if zero:
        yield f"The rate of {some_of(zero)} is given as 0."
    joint = sorted(survey.joint.intersection(tested).difference(zero))
    counts = f"Of joint losses, only {some_of(joint)}" if joint else "No joint loss"
    relays = "only listed embedded generation" if spec.embedded else "no generation"
    yield (
        f"{counts} is counted, and {relays} trips on its relays. Deep falls mostly come from those "
        "two, so they are likely to be understated."
    )
    if survey.is_random and NO_LOSS not in rows:
        advice = (
            f" To count their steps alone, give '{NO_LOSS}' a rate." if NO_LOSS in tested else ""
        )
        yield f"Forecast errors count only as they come with a loss.{advice}"
    usual, in_service = rows.get(EVERY_OTHER_TRIP), {*tested, *survey.untested, NO_LOSS}
    if never := [name for name, row in rows.items() if row != usual and name not in in_service]:
        yield f"The rate of {some_of(never)} adds nothing: it is never in service."
    if usual is not None:
        trips = counted(sum(rows.get(name) == usual for name in tested), "tested trip")
        yield f"The row '{EVERY_OTHER_TRIP}' gives the rate of {trips}."


def of_the_starts(survey: Survey, starts: Starts, below_hz: Sequence[float]) -> Iterator[str]:
    spec, prefault_hz = survey.first.dispatched.case.spec, survey.first.prefault_hz
    if not starts.span_hz:
        yield (
            f"Every loss starts from {spec.nominal_hz + starts.lowest_hz:g} Hz. For the spread of "
            "real starts, give --initial-std-hz or a trace with --frequency."
        )
        return
    replaces = f", in place of security.prefault_hz ({prefault_hz:g})" if prefault_hz else ""
    yield (
        f"Frequency before a loss has one distribution in every slot and island{replaces}, and is "
        "steady. It does not depend on the time, the loss or the forecast errors."
    )
    if (share := starts.share_below(-min(below_hz))) > _WORTH_A_WORD:
        yield (
            f"Frequency is already past {min(below_hz):g} Hz for {100 * share:.2g}% of the time. "
            "A loss then counts as a fall; such a wander without a loss does not."
        )
    for it in spec.embedded:
        below = starts.share_below(-(it.below_hz or math.inf))
        if (share := below + 1 - starts.share_below(it.above_hz or math.inf)) > _WORTH_A_WORD:
            yield (
                f"In {100 * share:.2g}% of starts {it.name} is past its threshold, and is taken to "
                "have tripped and been made up for before the loss."
            )


def of_the_model(survey: Survey, rates: Rates, tally: Tally) -> Iterator[str]:
    case = survey.first.dispatched.case
    if without_power_flow := tally.without_power_flow:
        yield (
            f"The network has no power flow for {counted(without_power_flow, 'pair')} of a slot "
            "and a loss. They are simulated at a lighter loading, and may really collapse."
        )
    if survey.hours < _HOURS_A_YEAR:
        yield f"{survey.hours:,.6g} hours stand for the year. Other seasons may differ."
    if any(SYNTHETIC in source for source in survey.errors):
        yield SYNTHETIC_NOTE
    elif not survey.is_random and case.region_capacity_mw.any():
        yield "Forecast errors are not counted."
    if tally.resolution_per_year:
        yield (
            f"These samples can't rule out {tally.resolution_per_year:.2g} falls a year past any "
            "depth. More --samples lower that in proportion."
        )
    yield "Rises, RoCoF and overloaded ties are not counted, and no load is shed to stop a fall."
    covered = ["the counts behind the rates"] if rates.per_event.any() else []
    covered += ["the sampling of forecast errors"] if survey.is_random else []
    exact = " A rate given as per_year is taken as exact." if not rates.per_event.all() else ""
    yield (
        f"The intervals allow for {' and '.join(covered) or 'nothing'}: not for the model's own "
        f"error, nor for that of the starts' distribution.{exact}"
    )
