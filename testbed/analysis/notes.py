"""What a reader of the verdict should know besides."""

from collections.abc import Iterator

from testbed.analysis.counts import Counts
from testbed.analysis.not_judged import SYNTHETIC_NOTE
from testbed.analysis.scripted import NOTHING_TO_SCALE, scales_errors
from testbed.case.ungoverned import unmodelled_governor_fraction, unmodelled_governor_note
from testbed.record.reading import RunFile
from testbed.replay.days import SampledDays
from testbed.security.evidence import RunEvidence
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC
from testbed.words import counted

_NOTABLE_ZENITH_PER_LIMIT = 2


def run_notes(run: RunFile, evidence: RunEvidence, counts: Counts) -> Iterator[str]:
    if replan := run.dispatched.provenance.replan:
        yield f"The day was replanned from {run.case.slot_label(replan.first_slot)} on."
        yield from replan.notes
    if was := run.dispatched.provenance.rest_was:
        yield f"Without the actions, the rest of the day was {was}."
    source = run.days.describe(run.dispatched)
    planned = SampledDays(seed=0).describe(run.dispatched)
    if source != planned:
        yield f"The replayed errors are not the dispatcher's: {source}."
    if source.startswith(SYNTHETIC):
        yield SYNTHETIC_NOTE
    if lacking := unmodelled_governor_fraction(run.case):
        yield unmodelled_governor_note(lacking)
    if unsound := evidence.unsound_slots:
        yield (
            f"After a loss in {run.case.slot_label(unsound[0])}, voltage may collapse. "
            "Such a slot is simulated at a lighter loading, which understates its losses."
        )
    if margin := run.case.spec.security.model_margin_fraction:
        yield (
            f"Every step was simulated {100 * margin:g}% larger, as a margin for the model's error."
        )
    if run.case.spec.rules and run.is_what_if:
        yield "The standing rules are checked on the day-ahead schedule, before any scripted event."
    if run.is_exact and scales_errors(run):
        yield NOTHING_TO_SCALE
    if own := run.dispatched.provenance.constraints:
        yield f"The schedule was made under your own constraints: {', '.join(own)}."
    if (place := run.dispatched.provenance.in_range) and place.looked_ahead_h:
        yield (
            f"The dispatch looked {place.looked_ahead_h:g} h past this day. Its gap is that of all "
            "those hours, and the day's cost includes getting ready for them."
        )
    if run.dispatched.provenance.breaches:
        yield "The schedule breaks the limits that are listed, and was judged as it stands."
    if is_screened := run.has("estimated"):
        yield (
            "The replay was screened. Violations and tails are simulated, and other logged values "
            "may be estimates. replay.screen=false simulates every loss on every day."
        )
    if run.has("audit_failed") and (failed := run.read("audit_failed", 0).sum()):
        yield (
            f"In {counted(failed, 'slot')} the screen failed its audit, so every loss was "
            "simulated there."
        )
    if run.days.measured:
        yield "The bounds take the measured days as independent."
    if counts.shedding:
        yield f"Load was shed on under-frequency in {counted(counts.shedding, 'event')}."
    if counts.unserved_mwh:
        yield (
            f"{counts.unserved_mwh:,.1f} MWh of load was not served. "
            "The verdict is on frequency alone."
        )
    lent = (run.days.errors or run.dispatched.errors).lent_regions
    exposed = zip(run.case.region_names, run.case.region_capacity_mw, strict=True)
    if exempt := [
        name
        for name, mw in exposed
        if mw and name not in lent and not (run.days.measured or run.is_exact)
    ]:
        yield f"No forecast error is modelled for the renewables of {', '.join(exempt)}."
    if counts.unfinished:
        yield (
            f"In {'at least ' * is_screened}{counted(counts.unfinished, 'event')} frequency was "
            "still falling when the simulation ended. Each is judged by where it would settle."
        )
    if special := [
        loss.name for loss in run.case.spec.losses if run.limits.for_loss(loss) != run.limits
    ]:
        figures = "regions' figures" if run.is_exact else "CVaRs"
        yield (
            f"{', '.join(special)} has its own limits. The {figures} scale its values to the "
            "case's."
        )
    if run.case.judges_rises and not (
        run.dispatched.plan.schedule.all_down_reserve_mw.any() or run.case.follows_droop.any()
    ):
        yield "The schedule holds no downward reserve."
    if (
        not run.case.judges_rises
        and counts.zenith_hz > _NOTABLE_ZENITH_PER_LIMIT * run.limits.nadir_hz
    ):
        yield (
            f"Frequency also rose, by up to {counts.zenith_hz:.2f} Hz. That is logged, not judged."
        )
    collapse_hz = run.limits.collapse_hz
    if (stated_hz := run.case.spec.security.nadir_limit_hz) > collapse_hz:
        yield f"The stated nadir limit of {stated_hz:g} Hz was cut to {collapse_hz:g} Hz."
    if counts.growing_swings:
        yield (
            f"In {counted(counts.growing_swings, 'event')} a swing was still growing at the end. "
            f"Each counts as a fall of at least {collapse_hz:g} Hz."
        )
    if counts.collapses:
        way = "fall or rise" if run.case.judges_rises else "fall"
        yield (
            f"A {way} of more than {collapse_hz:g} Hz means collapse. Its size is beyond the model."
        )
