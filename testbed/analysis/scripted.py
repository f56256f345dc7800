"""A what-if's script, in words."""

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


def _contents(run: RunFile) -> str:
    incidents = [read_incident(each, str(run.path)) for each in run.script.get("event", [])]
    told = [
        f"{it.kind.replace('_', ' ')} ({it}) in {run.case.slot_label(it.span(run.case).start)}"
        for it in incidents
    ]
    more = [f"{len(told) - _INCIDENTS_TOLD} more"] if len(told) > _INCIDENTS_TOLD else []
    defences = [words for key, words in _DEFENCES.items() if run.script.get(key)]
    return "; ".join(told[:_INCIDENTS_TOLD] + more + defences).replace(" ()", "")
