"""What a reader of the verdict should know besides."""

from collections.abc import Iterator

from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC

_NOTABLE_ZENITH_PER_LIMIT = 2
_COLLAPSE_SHARE = 0.05  # of nominal frequency; about where machines trip


def run_notes(
    run: RunFile,
    evidence: Evidence,
    zenith_hz: float,
    unfinished: int,
    shedding: int,
    unserved_mwh: float,
) -> Iterator[str]:
    source = run.days.describe(run.dispatched)
    if source != run.dispatched.errors.describe():
        yield f"The replayed errors are not the dispatcher's: {source}."
    if source.startswith(SYNTHETIC):
        yield "The forecast errors are synthetic, not measured."
    if unsound := evidence.unsound_slots:
        yield (
            f"After the contingency in {run.case.slot_label(unsound[0])}, voltage may collapse. "
            "Such a slot is simulated at a lighter loading, which understates its losses."
        )
    if margin := run.case.spec.security.model_margin_fraction:
        yield (
            f"Every step was simulated {100 * margin:g}% larger, as a margin for the model's error."
        )
    if run.days.measured:
        yield "The bounds take the measured days as independent."
    if shedding:
        yield f"Load was shed on under-frequency in {shedding:,} events."
    if unserved_mwh:
        yield f"{unserved_mwh:,.1f} MWh of load was not served. The verdict is on frequency alone."
    lent = (run.days.errors or run.dispatched.errors).lent_regions
    exposed = zip(run.case.region_names, run.case.region_capacity_mw, strict=True)
    if exempt := [
        name for name, mw in exposed if mw and name not in lent and not run.days.measured
    ]:
        yield f"No forecast error is modelled for the renewables of {', '.join(exempt)}."
    if unfinished:
        yield (
            f"In {unfinished:,} events frequency was still falling when the simulation ended. They "
            "are judged by where they would settle."
        )
    if zenith_hz > _NOTABLE_ZENITH_PER_LIMIT * evidence.limits.nadir_limit_hz:
        yield f"Frequency also rose, by up to {zenith_hz:.2f} Hz. That is logged, not judged."
    if evidence.cvar[..., 0].max() > (collapse_hz := _COLLAPSE_SHARE * run.case.spec.nominal_hz):
        yield (
            f"A fall of more than {collapse_hz:g} Hz means collapse. Its size is beyond the model."
        )
