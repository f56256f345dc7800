"""A what-if's script, in words."""

import numpy as np

from testbed.case.script import KINDS
from testbed.readers.case.script import read_incident
from testbed.record.reading import RunFile

NOTHING_TO_SCALE = "The script's scale_errors has no effect, since the run has no forecast errors."

_INCIDENTS_TOLD = 3
_DEFENCES = {"shedding": "load-shedding relays", "redispatch": "a re-dispatch"}


def script_description(run: RunFile) -> str:
    """Its own, or else what it holds."""
    return run.script.get("description") or _contents(run)


def with_the_script(run: RunFile) -> str:
    """To follow the tested losses, since alone they would misstate what a what-if met."""
    if not run.is_what_if:
        return ""
    return " It is a what-if" + (f", with: {held}." if (held := _contents(run)) else ".")


def scales_errors(run: RunFile) -> bool:
    return any(each.get("kind") == "scale_errors" for each in run.script.get("event", []))


def had_own_incidents(run: RunFile) -> bool:
    """From a user's process, which no file stores."""
    return bool(np.isin(run.read("log_kind"), list(KINDS)).sum() > len(run.script.get("event", [])))


def and_the_script(run: RunFile, slot: int) -> str:
    """To follow a loss that is blamed, in a slot that a script has acted on."""
    if not run.is_what_if:
        return ""
    spans = (read_incident(it, str(run.path)).span(run.case) for it in run.script.get("event", []))
    return " and the script's events" if any(slot in span for span in spans) else ""


def conditions(run: RunFile) -> str:
    """What was stressed or scripted, to follow a verdict. Empty for the day as it was planned."""
    days, parts = run.days, ["in a what-if"] if run.is_what_if else []
    if days.measured:
        parts.append(f"on the measured days of {days.measured.source}")
    elif days.errors:
        parts.append(f"with the errors of {days.errors.model.source}")
    if days.error_scale != 1:
        parts.append(f"with forecast errors {days.error_scale:g} times as large")
    return "".join(f", {part}" for part in parts)


def script_parts(run: RunFile) -> list[str]:
    """Everything that its script does, so that two that act differently read differently."""
    parts = _incidents(run)
    for stage in run.script.get("shedding", ()):
        where, hz = (
            stage.get("region", "every region"),
            run.case.spec.nominal_hz - stage["below_hz"],
        )
        parts.append(
            f"a relay that sheds {100 * stage['load_fraction']:g}% of the load in {where} at "
            f"{hz:g} Hz, after {stage['delay_s']:g} s"
        )
    if again := run.script.get("redispatch"):
        parts.append(f"a re-dispatch after {again['delay_minutes']:g} minutes")
    return parts + _without_losses(run)


def _incidents(run: RunFile) -> list[str]:
    told, case = [], run.case
    for each in run.script.get("event", []):
        incident = read_incident(each, str(run.path))
        span = incident.span(case)
        until = f", until {case.slot_time(span.stop)}" if span.stop < case.slots else ""
        what = f"{incident.kind.replace('_', ' ')} ({incident})".removesuffix(" ()")
        told.append(f"{what} in {case.slot_label(span.start)}{until}")
    return told


def _without_losses(run: RunFile) -> list[str]:
    return [] if run.script.get("contingency", True) else ["the case's own losses switched off"]


def _contents(run: RunFile) -> str:
    told = _incidents(run)
    more = [f"{len(told) - _INCIDENTS_TOLD} more"] if len(told) > _INCIDENTS_TOLD else []
    defences = [words for key, words in _DEFENCES.items() if run.script.get(key)]
    return "; ".join(told[:_INCIDENTS_TOLD] + more + defences + _without_losses(run))
